// Opcodes for storage, transient storage and logs.
import type { Hash } from '../../primitives/bytes.ts'
import type { Rules } from '../../primitives/rules.ts'
import type { Frame, Instruction, Pause } from '../frame.ts'
import type { LiveSlot } from '../live-account.ts'
import { type Word, ZERO_WORD } from '../word.ts'
import { CALL_STIPEND } from './calls.ts'

const COLD_SLOT_GAS = 2100
const STORAGE_SET_GAS = 20_000
const LOG_BYTE_GAS = 8

function isColdSlot({ rules, state, account }: Frame, key: Word, known: LiveSlot | undefined): boolean {
  return rules.accessLists && !(known && state.isWarm(known)) && !state.isListedSlot(account.key, key)
}

function load(frame: Frame): Pause | undefined {
  const { machine, rules, state, account } = frame
  const key = machine.popWord()
  const known = account.knownSlot(key)
  if (isColdSlot(frame, key, known) && !machine.charge(COLD_SLOT_GAS - rules.storageReadGas)) return 'OUT_OF_GAS'
  const slot = known ?? account.readSlot(key)
  state.warmSlot(slot)
  machine.pushWord(slot.current)
  return undefined
}

interface StoragePrice {
  readonly gas: number
  readonly refund: number
}

function flatPrice(rules: Rules, current: Word, value: Word): StoragePrice {
  return {
    gas: current === ZERO_WORD && value !== ZERO_WORD ? STORAGE_SET_GAS : rules.storageResetGas,
    refund: current !== ZERO_WORD && value === ZERO_WORD ? rules.storageClearRefund : 0,
  }
}

/** EIP-2200: only a transaction's first change to a slot pays in full, and undoing it earns that back. */
function netPrice(rules: Rules, original: Word, current: Word, value: Word): StoragePrice {
  if (value === current) return { gas: rules.storageReadGas, refund: 0 }
  if (current === original) return flatPrice(rules, current, value)
  let refund = 0
  if (original !== ZERO_WORD && current === ZERO_WORD) refund -= rules.storageClearRefund
  if (original !== ZERO_WORD && value === ZERO_WORD) refund += rules.storageClearRefund
  if (value === original) refund += flatPrice(rules, original, current).gas - rules.storageReadGas
  return { gas: rules.storageReadGas, refund }
}

function store(frame: Frame): Pause | undefined {
  const { machine, rules, state, account } = frame
  if (frame.message.isStatic) return 'WRITE_PROTECTION'
  if (rules.storageSentry && machine.core.gasLeft() <= CALL_STIPEND) return 'OUT_OF_GAS'
  const key = machine.popWord()
  const value = machine.popWord()
  const slot = account.slot(key)
  const accessGas = isColdSlot(frame, key, slot) ? COLD_SLOT_GAS : 0
  state.warmSlot(slot)
  const { gas, refund } = rules.netStorageGas
    ? netPrice(rules, state.originalValue(slot), slot.current, value)
    : flatPrice(rules, slot.current, value)
  state.refund += refund
  if (!machine.charge(accessGas + gas)) return 'OUT_OF_GAS'
  state.setSlot(account, slot, value)
  return undefined
}

function loadTransient({ machine, state, account }: Frame): undefined {
  machine.pushWord(state.transientValue(account, machine.popWord()))
}

function storeTransient({ machine, state, account, message }: Frame): Pause | undefined {
  if (message.isStatic) return 'WRITE_PROTECTION'
  state.setTransientValue(account, machine.popWord(), machine.popWord())
  return undefined
}

function log(topicCount: number): Instruction {
  return ({ machine, state, account, message, context }) => {
    const offset = machine.popSize()
    const length = machine.popSize()
    machine.charge(LOG_BYTE_GAS * length)
    if (!machine.expand(offset, length)) return 'OUT_OF_GAS'
    if (message.isStatic) return 'WRITE_PROTECTION'
    const topics: Hash[] = []
    while (topics.length < topicCount) topics.push(machine.popHash())
    const entry = { address: account.address, topics, data: machine.copy(machine.span(offset, length)) }
    state.logs.push(entry)
    context.tracer?.log?.(entry)
    return undefined
  }
}

export const STORAGE_INSTRUCTIONS: Record<string, Instruction> = {
  SLOAD: load,
  SSTORE: store,
  TLOAD: loadTransient,
  TSTORE: storeTransient,
  LOG0: log(0),
  LOG1: log(1),
  LOG2: log(2),
  LOG3: log(3),
  LOG4: log(4),
}
