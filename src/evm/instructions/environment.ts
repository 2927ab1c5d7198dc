// Opcodes that read the call, the transaction, the block or another account.
import type { Bytes } from '../../primitives/bytes.ts'
import type { Frame, Instruction, Pause } from '../frame.ts'
import type { LiveAccount } from '../live-account.ts'
import { type Word, wordOf, wordsIn, ZERO_WORD } from '../word.ts'

const COPY_WORD_GAS = 3
const VISIBLE_BLOCK_HASHES = 256

/** For an opcode with no operands. The interpreter keeps the answer, so a frame asks only once. */
function constant(read: (frame: Frame) => Word | Bytes | bigint): Instruction {
  return (frame) => {
    const { machine } = frame
    const value = read(frame)
    if (typeof value === 'bigint') machine.pushBigInt(value)
    else machine.pushWord(typeof value === 'string' ? value : wordOf(value))
    machine.core.keepAnswer()
    return undefined
  }
}

/** The account is read only once its access is paid for. */
function readsAccount(push: (frame: Frame, account: LiveAccount) => void): Instruction {
  return (frame) => {
    const address = frame.machine.popAddress()
    if (!frame.machine.charge(frame.coldSurcharge(address))) return 'OUT_OF_GAS'
    push(frame, frame.state.account(address))
    return undefined
  }
}

function blockHash({ machine, context: { block } }: Frame): undefined {
  const number = machine.popBigInt()
  const age = BigInt(block.header.number) - number
  machine.pushWord(age >= 1 && age <= VISIBLE_BLOCK_HASHES ? wordOf(block.blockHash(Number(number))) : ZERO_WORD)
}

function blobHash({ machine, context }: Frame): undefined {
  machine.pushWord(context.blobHashes[machine.popSize()] ?? ZERO_WORD)
}

function copyExternalCode(frame: Frame): Pause | undefined {
  const { machine } = frame
  const address = machine.popAddress()
  const to = machine.popSize()
  const from = machine.popSize()
  const length = machine.popSize()
  machine.charge(frame.coldSurcharge(address) + COPY_WORD_GAS * wordsIn(length))
  if (!machine.expand(to, length)) return 'OUT_OF_GAS'
  if (length > 0) machine.write(machine.span(to, length), frame.state.account(address).code.readCode(), from)
  return undefined
}

function copyReturnData({ machine, returnData }: Frame): Pause | undefined {
  const to = machine.popSize()
  const from = machine.popSize()
  const length = machine.popSize()
  machine.charge(COPY_WORD_GAS * wordsIn(length))
  if (!machine.expand(to, length)) return 'OUT_OF_GAS'
  if (from + length > returnData.length) return 'RETURN_DATA_OUT_OF_BOUNDS'
  if (length > 0) machine.write(machine.span(to, length), returnData, from)
  return undefined
}

export const ENVIRONMENT_INSTRUCTIONS: Record<string, Instruction> = {
  ADDRESS: constant(({ message }) => message.self),
  CALLER: constant(({ message }) => message.caller),
  CALLVALUE: constant(({ message }) => message.value),
  // The interpreter forgets this answer after each call.
  SELFBALANCE: constant(({ account }) => account.balance),
  RETURNDATACOPY: copyReturnData,

  ORIGIN: constant(({ context }) => context.origin),
  GASPRICE: constant(({ context }) => context.gasPrice),
  BLOBHASH: blobHash,

  BLOCKHASH: blockHash,
  COINBASE: constant(({ context }) => context.block.beneficiary),
  TIMESTAMP: constant(({ context }) => context.block.header.timestamp),
  NUMBER: constant(({ context }) => BigInt(context.block.header.number)),
  DIFFICULTY: constant(({ rules, context: { block } }) =>
    rules.proofOfStake ? block.header.mixHash : block.header.difficulty,
  ),
  GASLIMIT: constant(({ context }) => context.block.header.gasLimit),
  CHAINID: constant(({ rules }) => rules.chainId),
  BASEFEE: constant(({ context }) => context.block.header.baseFeePerGas ?? 0n),
  BLOBBASEFEE: constant(({ context }) => context.block.blobBaseFee),

  BALANCE: readsAccount(({ machine }, account) => machine.pushBigInt(account.balance)),
  EXTCODESIZE: readsAccount(({ machine }, account) => machine.pushBigInt(BigInt(account.code.size))),
  EXTCODEHASH: readsAccount(({ machine }, account) =>
    machine.pushWord(account.isEmpty ? ZERO_WORD : account.code.codeKey),
  ),
  EXTCODECOPY: copyExternalCode,
}
