// Opcodes that read the call, the transaction, the block or another account.
import { type Bytes, ZERO_HASH } from '../../primitives/bytes.ts'
import type { Frame, Instruction, Pause } from '../frame.ts'
import type { LiveAccount } from '../live-account.ts'
import { type Word, wordOf, wordsIn, ZERO_WORD } from '../word.ts'

const COPY_WORD_GAS = 3
const VISIBLE_BLOCK_HASHES = 256

function pushesWord(read: (frame: Frame) => Word): Instruction {
  return (frame) => void frame.machine.pushWord(read(frame))
}

function pushesBytes(read: (frame: Frame) => Bytes): Instruction {
  return (frame) => void frame.machine.pushWord(wordOf(read(frame)))
}

function pushesNumber(read: (frame: Frame) => bigint): Instruction {
  return (frame) => void frame.machine.pushBigInt(read(frame))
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

function blockHash({ machine, context: { block } }: Frame): Bytes {
  const number = machine.popBigInt()
  const age = BigInt(block.header.number) - number
  return age >= 1 && age <= VISIBLE_BLOCK_HASHES ? block.blockHash(Number(number)) : ZERO_HASH
}

function difficulty({ machine, rules, context }: Frame): undefined {
  const { header } = context.block
  if (rules.proofOfStake) machine.pushWord(wordOf(header.mixHash))
  else machine.pushBigInt(header.difficulty)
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
  ADDRESS: pushesWord(({ message }) => message.self),
  CALLER: pushesWord(({ message }) => message.caller),
  CALLVALUE: pushesNumber(({ message }) => message.value),
  SELFBALANCE: pushesNumber(({ account }) => account.balance),
  RETURNDATACOPY: copyReturnData,

  ORIGIN: pushesBytes(({ context }) => context.origin),
  GASPRICE: pushesNumber(({ context }) => context.gasPrice),
  BLOBHASH: pushesBytes(({ context, machine }) => context.blobHashes[machine.popSize()] ?? ZERO_HASH),

  BLOCKHASH: pushesBytes(blockHash),
  COINBASE: pushesBytes(({ context }) => context.block.beneficiary),
  TIMESTAMP: pushesNumber(({ context }) => context.block.header.timestamp),
  NUMBER: pushesNumber(({ context }) => BigInt(context.block.header.number)),
  DIFFICULTY: difficulty,
  GASLIMIT: pushesNumber(({ context }) => context.block.header.gasLimit),
  CHAINID: pushesNumber(({ rules }) => rules.chainId),
  BASEFEE: pushesNumber(({ context }) => context.block.header.baseFeePerGas ?? 0n),
  BLOBBASEFEE: pushesNumber(({ context }) => context.block.blobBaseFee),

  BALANCE: readsAccount(({ machine }, account) => machine.pushBigInt(account.balance)),
  EXTCODESIZE: readsAccount(({ machine }, account) => machine.pushBigInt(BigInt(account.code.size))),
  EXTCODEHASH: readsAccount(({ machine }, account) =>
    machine.pushWord(account.isEmpty ? ZERO_WORD : account.code.codeKey),
  ),
  EXTCODECOPY: copyExternalCode,
}
