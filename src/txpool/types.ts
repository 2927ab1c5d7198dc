import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import type { Transaction } from '../primitives/transaction.ts'
import type { Subscribable } from '../runtime/feed.ts'

/** What eth/68 announces of a transaction. `size` is the length of its network form, sidecar included. */
export interface TransactionSummary {
  readonly hash: Hash
  readonly type: number
  readonly size: number
}

export interface PooledTransaction extends TransactionSummary {
  readonly tx: Transaction
  readonly sender: Address
  /** The network form, as it is served: `tx.raw`, with the sidecar around it for a blob transaction. */
  readonly encoded: Bytes
}

/**
 * - `known`: it is in the pool, or is being checked already.
 * - `underpriced`: its fees are below the pool's minimum, those of a full pool, or those of the one it would replace.
 * - `stale`: its nonce is used.
 * - `refused`: it fits neither the state, the fork nor this pool's limits now. An honest peer may send such a one.
 * - `invalid`: no honest peer would send it: bad encoding or signature, or a sidecar that is missing or wrong.
 */
export type VerdictKind = 'accepted' | 'known' | 'underpriced' | 'stale' | 'refused' | 'invalid'

export interface Verdict {
  /** Only `invalid` is the fault of the peer that sent it. */
  readonly kind: VerdictKind
  /** Undefined if it was accepted. */
  readonly reason?: { readonly code: string; readonly message: string } | undefined
}

/** One account's transactions, in nonce order. */
export interface AccountTransactions {
  readonly sender: Address
  /** Their nonces follow the account's with no gap. */
  readonly pending: readonly PooledTransaction[]
  /** They wait for a missing nonce. */
  readonly queued: readonly PooledTransaction[]
}

/** 0 (EIP-4844) has a proof for each blob. 1 (EIP-7594) has one for each cell of each blob. */
export type SidecarVersion = 0 | 1

export interface BlobAndProofs {
  readonly blob: Bytes
  readonly commitment: Bytes
  readonly proofs: readonly Bytes[]
}

/** What the RPC reads of a pool, or of a light client's relay. */
export interface PoolView
  extends Pick<TransactionPool, 'announceable' | 'get' | 'content' | 'contentOf' | 'counts' | 'minimumTip'> {
  nextNonce(sender: Address): bigint | Promise<bigint>
}

export interface TransactionPool {
  /** The most transactions that it holds. */
  readonly capacity: number
  /** Batches of transactions that have just become pending, and so may be announced. */
  readonly announceable: Subscribable<readonly PooledTransaction[]>
  /**
   * Takes transactions in their network form, and gives a verdict for each. It copies what it keeps, and rejects only
   * for a local fault. Await it before taking more from the same peer.
   */
  addRemote(encoded: readonly Bytes[]): Promise<Verdict[]>
  /** Resolves with the hash once the transaction is durable. Rejects with the verdict's reason as a `KeelsonError`. */
  addLocal(encoded: Bytes): Promise<Hash>
  has(hash: Hash): boolean
  get(hash: Hash): PooledTransaction | undefined
  /** Every pending transaction, each account's in nonce order: what to tell a new peer. */
  pending(): PooledTransaction[]
  content(): AccountTransactions[]
  contentOf(sender: Address): AccountTransactions
  counts(): { readonly pending: number; readonly queued: number }
  /** The nonce after the account's pending transactions. */
  nextNonce(sender: Address): bigint
  /** Undefined unless the pool has the blob with proofs of that version. */
  blob(versionedHash: Hash, version: SidecarVersion): BlobAndProofs | undefined
  /** The least tip that a transaction from a peer must offer, in wei. */
  minimumTip(): bigint
  setMinimumTip(wei: bigint): void
}
