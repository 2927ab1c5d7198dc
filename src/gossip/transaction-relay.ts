import type { Hash } from '../primitives/bytes.ts'
import { TxType } from '../primitives/transaction.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import type { Timer } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { randomInt } from '../runtime/random.ts'
import { KiB } from '../runtime/units.ts'
import type { PooledTransaction, TransactionPool } from '../txpool/types.ts'
import { type GossipMeters, sumOf, type TableSizes } from './meters.ts'
import { TransactionSender } from './transaction-sender.ts'

/** A larger transaction costs too much to receive several times over, so it is only announced. */
const MAX_PUSHED_BYTES = 4 * KiB
/**
 * Hashes that back up a broadcast are gathered for this long. They then share one message, and those that the peer has
 * told us of meanwhile are left out. It is small beside the 500 ms that the peer waits before it fetches.
 */
const GATHER_MS = 100

export type RelayedPool = Pick<TransactionPool, 'get' | 'capacity' | 'pending'>

/** Decides which peers get a transaction whole, and which get its hash. */
export class TransactionRelay {
  private readonly senders = new Map<EthPeer, TransactionSender>()
  /** The same senders in an order of our own, which no peer can choose its place in. */
  private readonly ring: TransactionSender[] = []
  private readonly pool: RelayedPool
  private readonly meters: GossipMeters
  private readonly env: Environment
  private gathering: Timer | undefined

  constructor(pool: RelayedPool, meters: GossipMeters, env: Environment) {
    this.pool = pool
    this.meters = meters
    this.env = env
  }

  sizes(): TableSizes {
    return { sending: sumOf(this.ring, ({ queued }) => queued), known: sumOf(this.ring, ({ known }) => known.size) }
  }

  /** Tells a new peer what the pool holds. */
  addPeer(peer: EthPeer): void {
    const sender = new TransactionSender(peer, this.pool, this.meters, this.env)
    this.senders.set(peer, sender)
    this.ring.splice(randomInt(this.env.random, this.ring.length + 1), 0, sender)
    for (const pooled of this.pool.pending()) this.offer(sender, pooled, false)
    sender.flush(true)
  }

  removePeer(peer: EthPeer): void {
    const sender = this.senders.get(peer)
    if (!sender) return
    sender.close()
    this.senders.delete(peer)
    this.ring.splice(this.ring.indexOf(sender), 1)
  }

  markKnown(peer: EthPeer, transactions: readonly { readonly hash: Hash }[]): void {
    const known = this.senders.get(peer)?.known
    for (const { hash } of transactions) known?.add(hash)
  }

  broadcast(transactions: readonly PooledTransaction[]): void {
    const { ring } = this
    let onlyAnnounced = false
    for (const pooled of transactions) {
      const pushable = pooled.type !== TxType.blob && pooled.size <= MAX_PUSHED_BYTES
      let pushes = pushable ? Math.floor(Math.sqrt(ring.length)) : 0
      // One account's transactions go whole to the same peers, which then get them in nonce order.
      const first = pooled.sender.readUInt32BE(0)
      for (let step = 0; step < ring.length; step++) {
        const sender = ring[(first + step) % ring.length] as TransactionSender
        if (sender.known.has(pooled.hash)) continue
        // A push that waits behind a full socket spreads nothing, so it goes to the next peer instead.
        const push = pushes > 0 && !sender.isBackedUp
        if (push) pushes--
        this.offer(sender, pooled, push)
      }
      onlyAnnounced ||= !pushable
    }
    this.flush(onlyAnnounced)
    this.gathering ??= this.env.clock.after(GATHER_MS, () => {
      this.gathering = undefined
      this.flush(true)
    })
  }

  stop(): void {
    this.gathering?.cancel()
    for (const peer of this.senders.keys()) this.removePeer(peer)
  }

  private offer(sender: TransactionSender, { hash, type }: PooledTransaction, push: boolean): void {
    if (sender.peer.features.transactionAnnouncements) sender.enqueue(push ? 'whole' : 'hash', hash)
    // EIP-4844 forbids sending a blob transaction unasked, and an old peer cannot ask.
    else if (type !== TxType.blob) sender.enqueue('whole', hash)
  }

  private flush(announce: boolean): void {
    for (const sender of this.ring) if (sender.queued > 0) sender.flush(announce)
  }
}
