// Opcodes that start another frame or end this one.
import { EMPTY_BYTES } from '../../primitives/bytes.ts'
import { contractAddress, saltedContractAddress } from '../contract-address.ts'
import { COLD_ACCOUNT_GAS, type Frame, type Instruction, type Pause } from '../frame.ts'
import { hashOfWord, type Word, wordOf, wordsIn } from '../word.ts'

/** Given free to the recipient of value: enough to log, and too little to write. */
export const CALL_STIPEND = 2300n
const CALL_VALUE_GAS = 9000
const NEW_ACCOUNT_GAS = 25_000
const KECCAK_WORD_GAS = 6

/** The most gas that the frame may pass on. */
function spareGas({ machine, rules }: Frame): bigint {
  const gas = machine.core.gasLeft()
  return rules.callerKeepsGas ? gas - (gas >> 6n) : gas
}

/** Whether sending `value` to the address has to pay for a new account. */
function bringsIntoBeing({ rules, state }: Frame, address: Word, value: bigint): boolean {
  return (value !== 0n || !rules.clearsEmptyAccounts) && state.isAbsent(state.account(address))
}

function delegationGas(frame: Frame, address: Word): number {
  const delegate = frame.rules.delegation ? frame.state.account(address).code.delegate : undefined
  return delegate === undefined ? 0 : frame.accessGas(delegate)
}

function call(kind: 'CALL' | 'CALLCODE' | 'DELEGATECALL' | 'STATICCALL'): Instruction {
  const takesValue = kind === 'CALL' || kind === 'CALLCODE'
  const actsAsCaller = kind === 'CALLCODE' || kind === 'DELEGATECALL'
  return (frame) => {
    const { machine, message: parent } = frame
    const requestedGas = machine.popBigInt()
    const to = machine.popAddress()
    const value = takesValue ? machine.popBigInt() : 0n
    const inputOffset = machine.popSize()
    const inputLength = machine.popSize()
    const outputOffset = machine.popSize()
    const outputLength = machine.popSize()
    if (kind === 'CALL' && value !== 0n && parent.isStatic) return 'WRITE_PROTECTION'

    // What can be priced without the callee comes first, so that a call that cannot pay does not read it.
    machine.charge(frame.coldSurcharge(to) + (value === 0n ? 0 : CALL_VALUE_GAS))
    if (!machine.expand(inputOffset, inputLength) || !machine.expand(outputOffset, outputLength)) return 'OUT_OF_GAS'
    const newAccountGas = kind === 'CALL' && bringsIntoBeing(frame, to, value) ? NEW_ACCOUNT_GAS : 0
    if (!machine.charge(newAccountGas + delegationGas(frame, to))) return 'OUT_OF_GAS'

    const spare = spareGas(frame)
    if (requestedGas > spare && !frame.rules.callerKeepsGas) return 'OUT_OF_GAS'
    const gas = requestedGas < spare ? requestedGas : spare
    machine.core.takeGas(gas)
    frame.returnTo = machine.span(outputOffset, outputLength)
    return {
      kind,
      from: parent.self,
      to,
      caller: kind === 'DELEGATECALL' ? parent.caller : parent.self,
      self: actsAsCaller ? parent.self : to,
      value: kind === 'DELEGATECALL' ? parent.value : value,
      gas: value === 0n ? gas : gas + CALL_STIPEND,
      input: machine.span(inputOffset, inputLength),
      isStatic: parent.isStatic || kind === 'STATICCALL',
    }
  }
}

function create(kind: 'CREATE' | 'CREATE2'): Instruction {
  return (frame) => {
    const { machine, rules, account } = frame
    if (frame.message.isStatic) return 'WRITE_PROTECTION'
    const value = machine.popBigInt()
    const offset = machine.popSize()
    const length = machine.popSize()
    if (length > rules.maxInitcodeBytes) return 'INITCODE_TOO_LARGE'
    machine.charge((rules.initcodeWordGas + (kind === 'CREATE2' ? KECCAK_WORD_GAS : 0)) * wordsIn(length))
    if (!machine.expand(offset, length)) return 'OUT_OF_GAS'

    const input = machine.span(offset, length)
    const to = wordOf(
      kind === 'CREATE'
        ? contractAddress(account.address, account.nonce)
        : saltedContractAddress(account.address, hashOfWord(machine.popWord()), machine.view(input)),
    )
    const gas = spareGas(frame)
    machine.core.takeGas(gas)
    return { kind, from: account.key, to, caller: account.key, self: to, value, gas, input, isStatic: false }
  }
}

function returnWith(outcome: 'RETURNED' | 'REVERTED'): Instruction {
  return (frame) => {
    const { machine } = frame
    const offset = machine.popSize()
    const length = machine.popSize()
    if (!machine.expand(offset, length)) return 'OUT_OF_GAS'
    frame.output = machine.copy(machine.span(offset, length))
    return outcome
  }
}

function selfDestruct(frame: Frame): Pause {
  const { machine, rules, state, account, depth } = frame
  if (frame.message.isStatic) return 'WRITE_PROTECTION'
  const address = machine.popAddress()
  const value = account.balance
  if (frame.warm(address) && !machine.charge(COLD_ACCOUNT_GAS)) return 'OUT_OF_GAS'
  if (bringsIntoBeing(frame, address, value) && !machine.charge(rules.selfDestructNewAccountGas)) return 'OUT_OF_GAS'

  const heir = state.account(address)
  const { tracer } = frame.context
  tracer?.enter?.({
    kind: 'SELFDESTRUCT',
    depth,
    from: account.address,
    to: heir.address,
    value,
    gas: 0n,
    input: EMPTY_BYTES,
  })
  if (!account.destroyed) state.refund += rules.selfDestructRefund
  state.transfer(account, heir, value)
  if (!rules.destroysOnlyNewContracts || state.isNewContract(account)) state.destroy(account)
  tracer?.exit?.({ depth, gasUsed: 0n, output: EMPTY_BYTES, halt: undefined })
  return 'RETURNED'
}

export const CALL_INSTRUCTIONS: Record<string, Instruction> = {
  CALL: call('CALL'),
  CALLCODE: call('CALLCODE'),
  DELEGATECALL: call('DELEGATECALL'),
  STATICCALL: call('STATICCALL'),
  CREATE: create('CREATE'),
  CREATE2: create('CREATE2'),
  STOP: () => 'RETURNED',
  RETURN: returnWith('RETURNED'),
  REVERT: returnWith('REVERTED'),
  SELFDESTRUCT: selfDestruct,
}
