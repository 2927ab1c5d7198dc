import type { EthPeer } from '../protocols/eth/types.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import type { PeerRate } from './types.ts'

/** How far one reply moves an average. */
const WEIGHT = 0.1
/** Shorter requests would cost more in overhead than they gain in fine control. */
const MIN_TARGET_MS = 500
const MAX_TARGET_MS = 10 * SECOND_MS
/** Aiming a little under the median lets the target come down again when the links allow it. */
const TARGET_SHARE = 0.9
/** A peer whose quickest reply takes longer than this is slow, not merely far away. */
const PROMPT_TARGETS = 2
const TIMEOUT_IN_TARGETS = 6
/** Outlasts a slow disk at the other end. The wait is seldom felt, since a second peer is asked much sooner. */
const MIN_TIMEOUT_MS = 8 * SECOND_MS
/** A guess counts for this much measured time, so the first real replies outweigh it. */
const GUESS_MS = 20
const FIRST_REST_MS = SECOND_MS
const MAX_REST_MS = 20 * SECOND_MS

const blend = (average: number, sample: number): number => average + WEIGHT * (sample - average)

/** How one peer does at one kind of request. */
export class Rate {
  /** Undefined until the first reply. */
  roundTripMs: number | undefined
  restUntilMs = 0
  private quickestMs: number | undefined
  private last = { items: 0, elapsedMs: 0 }
  private items: number
  private busyMs = GUESS_MS
  private emptyReplies = 0

  constructor(itemsPerMs: number) {
    this.items = itemsPerMs * GUESS_MS
  }

  /** A ratio of averages: replies that arrive together would make an average of ratios soar. */
  get itemsPerMs(): number {
    return this.items / this.busyMs
  }

  /** The quickest reply so far, which is mostly the length of the link. */
  get latencyMs(): number {
    return this.quickestMs ?? 0
  }

  /** How many items fit in the target. After a prompt reply it doubles, since that measured little but latency. */
  capacity(targetMs: number): number {
    const wasPrompt = this.last.elapsedMs < this.latencyMs + targetMs / 2 && this.latencyMs < PROMPT_TARGETS * targetMs
    return Math.max(this.itemsPerMs * targetMs, wasPrompt ? 2 * this.last.items : 0)
  }

  /** `busyMs` leaves out the time that the request spent queued behind others. */
  delivered(items: number, elapsedMs: number, busyMs: number): void {
    this.last = { items, elapsedMs }
    this.quickestMs = Math.min(elapsedMs, this.quickestMs ?? elapsedMs)
    this.items = blend(this.items, items)
    this.busyMs = blend(this.busyMs, Math.max(1, busyMs))
    this.roundTripMs = blend(this.roundTripMs ?? busyMs, busyMs)
    this.emptyReplies = 0
  }

  reset(): void {
    this.items = 0
    this.last = { items: 0, elapsedMs: 0 }
    this.busyMs = GUESS_MS
  }

  /** A peer that sends nothing rests, for longer each time. */
  cameEmpty(nowMs: number): void {
    this.reset()
    this.restUntilMs = nowMs + Math.min(MAX_REST_MS, FIRST_REST_MS * 2 ** this.emptyReplies++)
  }
}

/** What is known of each peer's speed. It outlives any one sync. */
export class PeerRates {
  private readonly kinds = new Map<string, WeakMap<EthPeer, Rate>>()
  private readonly peers: () => EthPeer[]

  constructor(peers: () => EthPeer[]) {
    this.peers = peers
  }

  /** A new peer starts from the average of the others. */
  of(peer: EthPeer, kind: string): Rate {
    const rates = this.kinds.get(kind) ?? new WeakMap<EthPeer, Rate>()
    this.kinds.set(kind, rates)
    let rate = rates.get(peer)
    if (!rate) {
      const others = this.peers().flatMap((other) => rates.get(other) ?? [])
      rate = new Rate(others.reduce((sum, { itemsPerMs }) => sum + itemsPerMs / others.length, 0))
      rates.set(peer, rate)
    }
    return rate
  }

  measured(peer: EthPeer): Record<string, PeerRate> {
    const byKind: Record<string, PeerRate> = {}
    for (const [kind, rates] of this.kinds) {
      const rate = rates.get(peer)
      if (rate?.roundTripMs === undefined) continue
      byKind[kind] = {
        itemsPerSecond: Math.round(rate.itemsPerMs * SECOND_MS),
        roundTripMs: Math.round(rate.roundTripMs),
      }
    }
    return byKind
  }

  /** How long a request should take, from the median of the round trips. */
  targetMs(): number {
    const peers = this.peers()
    const trips = [...this.kinds.values()].flatMap((rates) =>
      peers.flatMap((peer) => rates.get(peer)?.roundTripMs ?? []),
    )
    const median = trips.sort((a, b) => a - b)[(trips.length - 1) >> 1] ?? 0
    return Math.min(MAX_TARGET_MS, Math.max(MIN_TARGET_MS, TARGET_SHARE * median))
  }

  timeoutMs(): number {
    return Math.min(MINUTE_MS, Math.max(MIN_TIMEOUT_MS, TIMEOUT_IN_TARGETS * this.targetMs()))
  }
}
