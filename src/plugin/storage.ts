import type { AccountChange } from '../chain/types.ts'
import type { Block } from '../primitives/block.ts'
import type { Address } from '../primitives/bytes.ts'
import type { Receipt } from '../primitives/receipt.ts'

export interface StoreRange {
  readonly prefix?: string | undefined
  /** The first key to give: the lowest, or in reverse the highest. */
  readonly start?: string | undefined
  readonly reverse?: boolean | undefined
  readonly limit?: number | undefined
}

/** A plugin's own database. Keys are text of 1 to 511 bytes; values are plain data, bigints and buffers included. */
export interface Store {
  get<Value>(key: string): Value | undefined
  /** In the order of their keys' UTF-8 bytes. */
  entries<Value>(range?: StoreRange): [key: string, value: Value][]
  /** Outside `write` and a follower's `commit`, each is a durable commit of its own. */
  set(key: string, value: unknown): void
  delete(key: string): void
  /** One atomic, durable commit. `work` must be synchronous. If it throws, nothing is written. */
  write<Result>(work: () => Result): Result
}

export interface FollowedBlock extends Block {
  /** One for each transaction, as are `senders`. */
  readonly receipts: readonly Receipt[]
  readonly senders: readonly Address[]
  /** Only if the follower asked for them. The genesis block has none. */
  readonly changes?: readonly AccountChange[] | undefined
}

export interface ChainBatch {
  /** Blocks that were delivered and have left the chain, newest first. Undo these first. */
  readonly reverted: readonly FollowedBlock[]
  /** Oldest first. */
  readonly applied: readonly FollowedBlock[]
}

export interface Follower<Prepared = void> {
  /** Names the cursor, for a plugin that has several followers. */
  readonly name?: string | undefined
  /**
   * The first block, 0 by default. `latest` is every block that joins the chain from now on, but for those that a sync
   * leaps over. It counts only on the first run.
   */
  readonly from?: number | 'latest' | undefined
  /** Adds what each block did to the state. */
  readonly changes?: boolean | undefined
  /** For slow work and effects outside the store. After a crash its blocks come again, if they are still needed. */
  prepare?(batch: ChainBatch, signal: AbortSignal): Promise<Prepared>
  /** Synchronous. Its writes to `context.store` commit with the cursor, so each block counts exactly once. */
  commit?(batch: ChainBatch, prepared: Prepared): void
}
