import type { Peer } from '../p2p/types.ts'
import type { Offer } from '../protocols/les/remote-server.ts'
import { LruCache } from '../runtime/lru.ts'

/** What a new peer is taken to need. */
const FIRST_ROUND_TRIP_MS = 150
/** The weight of the latest round trip in the estimate. */
const SMOOTHING = 0.25
/** Below this, a second request would mostly answer a pause of our own. */
const MIN_LATE_MS = 250
/** Under the 256 unanswered requests at which a connection is given up. */
const MAX_MESSAGES = 192
/** How many requests a peer is taken to answer in the time of one. */
const PARALLEL_MESSAGES = 16
const MAX_TIMEOUTS = 3
/** A peer that lacks the newest block is often about to have it. */
const LACK_REST_MS = 500
const REMEMBERED_LACKS = 256

/** What retrieval has learnt of one peer. */
export class Standing {
  readonly peer: Peer
  private readonly lacks = new LruCache<string, number>(REMEMBERED_LACKS)
  private roundTripMs = FIRST_ROUND_TRIP_MS
  private messages = 0
  private timeouts = 0

  constructor(peer: Peer) {
    this.peer = peer
  }

  hasRoomFor({ messages = 1 }: Offer<unknown>): boolean {
    return this.messages + messages <= MAX_MESSAGES
  }

  /** When the reply should come. */
  expectedMs({ waitMs }: Offer<unknown>): number {
    return waitMs + this.roundTripMs * (1 + this.messages / PARALLEL_MESSAGES)
  }

  /** When another peer should be asked too. */
  lateMs(offer: Offer<unknown>): number {
    return Math.max(MIN_LATE_MS, 2 * this.expectedMs({ ...offer, waitMs: 0 }))
  }

  lacked(subject: string): boolean {
    return this.lacks.has(subject)
  }

  isResting(subject: string, nowMs: number): boolean {
    return nowMs < (this.lacks.get(subject) ?? 0)
  }

  noteHolding(subject: string, holds: boolean, nowMs: number): void {
    if (holds) this.lacks.delete(subject)
    else this.lacks.set(subject, nowMs + LACK_REST_MS)
  }

  /** Counts the offer's messages for as long as `exchange` takes. */
  async carrying<T>({ messages = 1 }: Offer<unknown>, exchange: Promise<T>): Promise<T> {
    this.messages += messages
    try {
      return await exchange
    } finally {
      this.messages -= messages
    }
  }

  answered(afterMs: number): void {
    this.timeouts = 0
    this.roundTripMs += SMOOTHING * (afterMs - this.roundTripMs)
  }

  /** Others are preferred at once, long before the request times out. */
  stillSilent(afterMs: number): void {
    this.roundTripMs = Math.max(this.roundTripMs, afterMs)
  }

  timedOut(): void {
    if (++this.timeouts >= MAX_TIMEOUTS) this.peer.penalise('useless', `${MAX_TIMEOUTS} requests in a row timed out`)
  }
}
