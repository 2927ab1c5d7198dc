import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import type { EventLog } from '../primitives/receipt.ts'
import type { TransactionFields } from '../primitives/transaction.ts'
import type { JournaledState } from './journaled-state.ts'
import type { CallKind, Halt } from './message.ts'
import { hashOfWord, wordOf } from './word.ts'

/** The state as it stands at the moment of asking, in the middle of a block. Reading it warms nothing. */
export interface TracedState {
  exists(address: Address): boolean
  balance(address: Address): bigint
  nonce(address: Address): bigint
  code(address: Address): Bytes
  storage(address: Address, slot: Hash): Hash
}

export interface TracedCall {
  readonly kind: CallKind | 'SELFDESTRUCT'
  /** Zero for the transaction's own call. */
  readonly depth: number
  readonly from: Address
  readonly to: Address
  /** For DELEGATECALL, the value that it inherits. */
  readonly value: bigint
  readonly gas: bigint
  readonly input: Bytes
}

export interface TracedReturn {
  readonly depth: number
  readonly gasUsed: bigint
  readonly output: Bytes
  readonly halt: Halt | undefined
}

/** An instruction that is about to run. Call the functions during the hook or not at all. */
export interface TracedStep {
  readonly pc: number
  readonly opcode: number
  readonly gas: bigint
  /** One for the code of the transaction's own call, as in geth's traces. */
  readonly depth: number
  /** The account whose storage the code uses. */
  readonly address: Address
  readonly returnData: Bytes
  /** Bottom first. */
  stack(): bigint[]
  /** A view, which must be copied to be kept. */
  memory(): Bytes
}

export interface TracedStepEnd {
  /** For a call, this includes the gas passed on. For a failed instruction, it is what was asked for. */
  readonly cost: bigint
  /** The transaction's refund counter, after the instruction. */
  readonly refund: number
  readonly halt: Halt | undefined
}

/**
 * Hooks into execution, all optional. `beforeStep` and `afterStep` make the interpreter run an instruction at a time;
 * the others leave it at full speed. An error thrown by a hook stops execution and reaches its caller.
 * System calls are not traced.
 */
export interface Tracer {
  /** The transaction is valid, and nothing has changed yet. */
  startTransaction?(tx: TransactionFields, sender: Address, state: TracedState): void
  /** Fees are settled and destroyed accounts are gone. */
  endTransaction?(result: { readonly gasUsed: bigint; readonly halt: Halt | undefined; readonly output: Bytes }): void
  /** A call starts, even one that fails at once. Its value has not moved yet. */
  enter?(call: TracedCall): void
  exit?(result: TracedReturn): void
  beforeStep?(step: TracedStep): void
  /** Follows each `beforeStep`. It comes before the `enter` of a call or creation, but after that of SELFDESTRUCT. */
  afterStep?(end: TracedStepEnd): void
  /** A later revert may still discard the log. */
  log?(log: EventLog): void
}

export function tracedState(state: JournaledState): TracedState {
  return {
    exists: (address) => state.accountAt(address).exists,
    balance: (address) => state.accountAt(address).balance,
    nonce: (address) => state.accountAt(address).nonce,
    code: (address) => state.accountAt(address).code.readCode(),
    storage: (address, slot) => hashOfWord(state.accountAt(address).slot(wordOf(slot)).current),
  }
}
