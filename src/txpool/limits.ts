import { HOUR_MS, MiB } from '../runtime/units.ts'

/** A slot holds one transaction, or 32 KiB of a larger one. */
export interface PoolLimits {
  /** The least tip of a transaction from a peer, in wei. */
  readonly minimumTip: bigint
  /** By how many percent a replacement must raise every fee. */
  readonly priceBump: number
  readonly blobPriceBump: number
  /** Transactions that an account may have even in a full pool, at the cost of accounts that have more. */
  readonly accountSlots: number
  /** With `globalQueue`, the slots of the whole pool. */
  readonly globalSlots: number
  /** Transactions that may wait for a missing nonce: of one account, and of all. */
  readonly accountQueue: number
  readonly globalQueue: number
  /** How long they may wait after their account's last new transaction. */
  readonly lifetimeMs: number
  /** Memory for blob transactions, which take no slots. */
  readonly blobBytes: number
}

/** geth's, but for `blobBytes`: geth keeps blobs on disk. */
export const DEFAULT_LIMITS: PoolLimits = {
  minimumTip: 1n,
  priceBump: 10,
  blobPriceBump: 100,
  accountSlots: 16,
  globalSlots: 5120,
  accountQueue: 64,
  globalQueue: 1024,
  lifetimeMs: 3 * HOUR_MS,
  blobBytes: 256 * MiB,
}
