import type { Hash } from '../primitives/bytes.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import type { Clock } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { KiB } from '../runtime/units.ts'
import type { PooledTransaction, TransactionPool } from '../txpool/types.ts'
import type { GossipMeters } from './meters.ts'
import { RecentHashes } from './recent-hashes.ts'

/** Several times the size of a default pool. */
const MAX_KNOWN_TRANSACTIONS = 32_768
/** A message ends once it passes this, so that a block behind it in the socket never waits long. */
const MESSAGE_BYTES = 100 * KiB
/** A hash with its type and size. */
const ANNOUNCEMENT_BYTES = 38
/** A socket with room takes a message at once, so queues that last this long are waiting for the peer. */
const BACKED_UP_MS = 100

/**
 * What one peer knows, and what it is yet to be sent. The queues hold hashes, and at most one message is ever waiting
 * for the socket, so a peer that does not read costs a fixed amount of memory and delays nobody else.
 */
export class TransactionSender {
  readonly peer: EthPeer
  readonly known: RecentHashes
  private readonly pool: Pick<TransactionPool, 'get' | 'capacity'>
  private readonly meters: GossipMeters
  private readonly queues: Record<'whole' | 'hash', Hash[]> = { whole: [], hash: [] }
  private readonly clock: Clock
  private announcing = false
  /** Undefined while nothing is being sent. */
  private drainingSinceMs: number | undefined

  constructor(peer: EthPeer, pool: Pick<TransactionPool, 'get' | 'capacity'>, meters: GossipMeters, env: Environment) {
    this.peer = peer
    this.pool = pool
    this.meters = meters
    this.known = new RecentHashes(MAX_KNOWN_TRANSACTIONS, env.random)
    this.clock = env.clock
  }

  get queued(): number {
    return this.queues.whole.length + this.queues.hash.length
  }

  get isBackedUp(): boolean {
    return this.drainingSinceMs !== undefined && this.clock.monotonic() - this.drainingSinceMs > BACKED_UP_MS
  }

  /** Nothing is sent before `flush`. */
  enqueue(form: 'whole' | 'hash', hash: Hash): void {
    this.queues[form].push(hash)
  }

  /** Starts to send the whole transactions, and the hashes too if `announce` is set. */
  flush(announce: boolean): void {
    // More hashes than the pool holds must include some that it has let go, and the oldest are the likeliest.
    for (const queue of Object.values(this.queues)) {
      const excess = queue.length - this.pool.capacity
      if (excess > 0) this.meters.discarded('send_queue', queue.splice(0, excess).length)
    }
    this.announcing ||= announce
    if (this.drainingSinceMs === undefined) void this.drain()
  }

  close(): void {
    this.queues.whole = []
    this.queues.hash = []
  }

  private async drain(): Promise<void> {
    this.drainingSinceMs = this.clock.monotonic()
    // The two take turns, so that a stream of either cannot starve the other.
    while (this.queues.whole.length > 0 || this.announcing) {
      const whole = this.take('whole')
      if (whole.length > 0) await this.peer.sendTransactions(whole.map(({ encoded }) => encoded))
      const announced = this.announcing ? this.take('hash') : []
      this.announcing &&= this.queues.hash.length > 0
      if (announced.length > 0) await this.peer.announceTransactions(announced)
    }
    this.drainingSinceMs = undefined
  }

  /** Fills one message from the pool as it is now, so that what is announced is what would be served. */
  private take(form: 'whole' | 'hash'): PooledTransaction[] {
    const queue = this.queues[form]
    const batch: PooledTransaction[] = []
    let taken = 0
    for (let bytes = 0; taken < queue.length && bytes < MESSAGE_BYTES; ) {
      const hash = queue[taken++] as Hash
      const pooled = this.known.has(hash) ? undefined : this.pool.get(hash)
      if (!pooled) continue
      this.known.add(hash)
      batch.push(pooled)
      bytes += form === 'whole' ? pooled.size : ANNOUNCEMENT_BYTES
    }
    queue.splice(0, taken)
    if (batch.length > 0) this.meters.sent(form, batch.length)
    return batch
  }
}
