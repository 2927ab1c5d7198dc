import type { Address } from '../primitives/bytes.ts'
import type { HeaderFields } from '../primitives/header.ts'
import type { TransactionFields } from '../primitives/transaction.ts'
import type { AccountWrite, StateReader } from '../primitives/world-state.ts'
import { type BlockEnvironment, createBlockContext } from './environment.ts'
import { runTransaction, type TransactionResult, type Waivers } from './transaction.ts'

export interface CallResult extends TransactionResult {
  /** What the call would change. */
  writes(): AccountWrite[]
}

/** What `eth_call` waives. */
export const CALL_WAIVERS: Waivers = { anyNonce: true, anySender: true, uncappedGas: true, freeGas: true }

/**
 * Runs one unsigned transaction in the setting of a block, with no system calls and without changing the state.
 * Throws `InvalidTransactionError` if it could not start; a failure after that is the result's `halt`.
 *
 * @example executeCall({ ...BLANK_TRANSACTION, to, data, gasLimit }, from, head, state, env).output
 */
export function executeCall(
  tx: TransactionFields,
  sender: Address,
  header: HeaderFields,
  state: StateReader,
  env: BlockEnvironment,
  waivers: Waivers = CALL_WAIVERS,
): CallResult {
  const block = createBlockContext(header, state, env)
  const result = runTransaction(block, tx, sender, waivers, env.tracer)
  let writes: AccountWrite[] | undefined
  return { ...result, writes: () => (writes ??= block.state.takeWrites()) }
}
