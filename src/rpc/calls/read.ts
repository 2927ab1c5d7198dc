import { type Account, EMPTY_ACCOUNT } from '../../primitives/account.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash, ZERO_HASH } from '../../primitives/bytes.ts'
import type { StateReader } from '../../primitives/world-state.ts'

export interface AccountQuery {
  readonly address: Address
  readonly slots?: readonly Hash[] | undefined
  readonly withCode?: boolean | undefined
}

export interface AccountAnswer {
  /** An absent account reads as an empty one. */
  readonly account: Account
  readonly values: readonly Hash[]
  /** Empty unless it was asked for. */
  readonly code: Bytes
}

export function readAccount(state: StateReader, { address, slots = [], withCode }: AccountQuery): AccountAnswer {
  const account = state.account(address)
  return {
    account: account ?? EMPTY_ACCOUNT,
    values: slots.map((slot) => (account ? state.storage(address, slot) : ZERO_HASH)),
    code: account && withCode ? state.code(account.codeHash) : EMPTY_BYTES,
  }
}
