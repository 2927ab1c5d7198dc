import type { Account } from './account.ts'
import type { Address, Bytes, Hash } from './bytes.ts'

/** The state at one block. A failed read throws, and never looks like an absent value. */
export interface StateReader {
  account(address: Address): Account | undefined
  /** Slot and value are 32 bytes each. An unset slot reads as zeros. */
  storage(address: Address, slot: Hash): Hash
  code(codeHash: Hash): Bytes
}

export interface SlotWrite {
  readonly slot: Hash
  /** 32 bytes. Zeros clear the slot. */
  readonly value: Hash
}

/** What execution did to one account, net of reverts. */
export interface AccountWrite {
  readonly address: Address
  /** Undefined deletes the account and its storage. */
  readonly account: Omit<Account, 'storageRoot'> | undefined
  /** The code behind `account.codeHash`, when it is new. */
  readonly code?: Bytes | undefined
  /** The account was destroyed and made again: its old storage goes before `slots` are written. */
  readonly clearStorage: boolean
  readonly slots: readonly SlotWrite[]
}

/** The state that a block runs on. */
export interface WorldState extends StateReader {
  /** Applies at most one write for each address. Later reads see them. */
  apply(writes: readonly AccountWrite[]): void
  /** The state root, which is costly: ask once a block, or before Byzantium once a transaction. */
  root(): Hash
}
