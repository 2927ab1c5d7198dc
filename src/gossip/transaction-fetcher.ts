import { copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { TxType } from '../primitives/transaction.ts'
import type { EthPeer, TransactionAnnouncement } from '../protocols/eth/types.ts'
import type { Environment } from '../runtime/environment.ts'
import { type Random, shuffled } from '../runtime/random.ts'
import { KiB, MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import type { TransactionSummary } from '../txpool/types.ts'
import { Deadlines } from './deadlines.ts'
import { type GossipMeters, sumOf, type TableSizes } from './meters.ts'

/** Long enough for a broadcast to cross the world. The slack gathers hashes into fewer requests. */
const WAIT = { delayMs: 500, slackMs: 100 }
const REQUEST_TIMEOUT_MS = 5 * SECOND_MS
/** A peer gets no other request until it answers. One that never does would pin its announcements for ever. */
const GIVE_UP_MS = MINUTE_MS
/** The wire specification's soft limits. */
const MAX_ANNOUNCED_HASHES = 4096
const MAX_REQUEST_HASHES = 256
/** By announced sizes. It fits one blob transaction, so that blobs are spread over the peers. */
const MAX_REQUEST_BYTES = 128 * KiB
/** Clients disagree on whether an RLP prefix counts, and geth allows this much. */
const SIZE_TOLERANCE_BYTES = 8

export type FetchPeer = Pick<EthPeer, 'requestPooledTransactions' | 'penalise'>
type Claim = Pick<TransactionAnnouncement, 'type' | 'size'>

/**
 * An announced transaction. It has at least one announcer, and is in exactly one stage:
 * - waiting for a broadcast, in `waiting`;
 * - queued, in the `ready` set of each of its announcers;
 * - being fetched, with `fetcher` set to one of its announcers.
 */
interface Wanted {
  readonly key: Key
  readonly hash: Hash
  readonly announcers: Map<Source, Claim>
  fetcher: Source | undefined
}

/** A peer that has announcements or a request outstanding. */
interface Source {
  readonly peer: FetchPeer
  /** In every stage. Its size is what the cap counts. */
  readonly announced: Set<Wanted>
  readonly ready: Set<Wanted>
  /** Stays set past a timeout, until the reply comes. */
  request: readonly Wanted[] | undefined
}

/** Decides which announced transactions to ask which peer for. It never sees a transaction itself. */
export class TransactionFetcher {
  private readonly wanted = new Map<Key, Wanted>()
  private readonly sources = new Map<FetchPeer, Source>()
  private readonly waiting: Deadlines<Wanted>
  private readonly asked: Deadlines<Source>
  private readonly overdue: Deadlines<Source>
  /** Those whose tables the current event has changed. No other can have become able to take a request. */
  private readonly touched = new Set<Source>()
  private readonly meters: GossipMeters
  private readonly random: Random

  constructor(meters: GossipMeters, { clock, random }: Environment) {
    this.meters = meters
    this.random = random
    this.waiting = new Deadlines(clock, WAIT, (due) => {
      for (const wanted of due) this.enqueue(wanted)
      this.schedule()
    })
    this.asked = new Deadlines(clock, { delayMs: REQUEST_TIMEOUT_MS }, (late) => this.timeOut(late))
    this.overdue = new Deadlines(clock, { delayMs: GIVE_UP_MS - REQUEST_TIMEOUT_MS }, (mute) => {
      for (const { peer } of mute) meters.drop(peer, 'unanswered', 'it never sent what it announced', 'useless')
    })
  }

  sizes(): TableSizes {
    const sources = [...this.sources.values()]
    const fetching = sumOf(sources, (source) => this.fetchedBy(source).length)
    return {
      waiting: this.waiting.size,
      queued: this.wanted.size - this.waiting.size - fetching,
      fetching,
      announcements: sumOf(sources, ({ announced }) => announced.size),
      announcers: sources.length,
    }
  }

  /** Takes hashes that we lack, as many as fit the peer's allowance. */
  announce(peer: FetchPeer, announcements: readonly TransactionAnnouncement[]): void {
    const source = this.sources.get(peer) ?? { peer, announced: new Set(), ready: new Set(), request: undefined }
    this.sources.set(peer, source)
    this.touched.add(source)
    for (const [index, { hash, type, size }] of announcements.entries()) {
      if (source.announced.size >= MAX_ANNOUNCED_HASHES) {
        this.meters.discarded('announcement_cap', announcements.length - index)
        break
      }
      const key = keyOf(hash)
      const wanted = this.wanted.get(key) ?? this.track(key, hash, type)
      if (wanted.announcers.has(source)) continue
      wanted.announcers.set(source, { type, size })
      source.announced.add(wanted)
      if (!wanted.fetcher && !this.waiting.has(wanted)) source.ready.add(wanted)
    }
    this.schedule()
  }

  /** The peers whose announcements a transaction from `sender` proves false. */
  misledBy({ hash, type, size }: TransactionSummary, sender: FetchPeer): FetchPeer[] {
    const liars: FetchPeer[] = []
    for (const [{ peer }, claim] of this.wanted.get(keyOf(hash))?.announcers ?? []) {
      // A hash does not cover the sidecar, which has two versions: its size says nothing of another peer's copy.
      const comparable = claim.size !== undefined && (type !== TxType.blob || peer === sender)
      const wrongSize = comparable && Math.abs(claim.size - size) > SIZE_TOLERANCE_BYTES
      if (wrongSize || (claim.type ?? type) !== type) liars.push(peer)
    }
    return liars
  }

  /** The peer's reply is here. However long it takes to check, the request will not time out. */
  replyArrived(peer: FetchPeer): void {
    const source = this.sources.get(peer)
    if (source) this.stopTimers(source)
  }

  /** These are no longer wanted, however they came. A request that names them stays open. */
  forget(hashes: readonly Hash[]): void {
    this.remove(hashes)
    this.schedule()
  }

  /** Ends the peer's request. What it did not deliver goes to other announcers. */
  replied(peer: FetchPeer, delivered: readonly Hash[]): void {
    this.remove(delivered)
    const source = this.sources.get(peer)
    if (source?.request) {
      const keys = new Set(delivered.map(keyOf))
      // Replies keep the order of the request. What follows the last item may have been cut for size, so the peer
      // may still have it. What it skipped, it lacks.
      const last = source.request.findLastIndex(({ key }) => keys.has(key))
      const cut = new Set(last < 0 ? [] : source.request.slice(last + 1))
      const missing = this.fetchedBy(source)
      for (const wanted of missing) {
        if (cut.has(wanted)) this.enqueue(wanted)
        else this.withdraw(wanted, source)
      }
      this.meters.fetched(missing.length === 0 ? 'complete' : last < 0 ? 'failed' : 'partial')
      // The others choose first, while this peer still counts as busy.
      this.schedule()
      this.stopTimers(source)
      source.request = undefined
      this.touched.add(source)
    }
    this.schedule()
  }

  removePeer(peer: FetchPeer): void {
    const source = this.sources.get(peer)
    if (!source) return
    for (const wanted of source.announced) this.withdraw(wanted, source)
    this.stopTimers(source)
    source.request = undefined
    this.touched.add(source)
    this.schedule()
  }

  stop(): void {
    for (const table of [this.wanted, this.sources, this.waiting, this.asked, this.overdue]) table.clear()
  }

  private track(key: Key, hash: Hash, type: number | undefined): Wanted {
    const wanted: Wanted = { key, hash: copyOf(hash), announcers: new Map(), fetcher: undefined }
    this.wanted.set(key, wanted)
    // Nobody broadcasts a blob transaction, so there is nothing to wait for.
    if (type !== TxType.blob) this.waiting.add(wanted)
    return wanted
  }

  private untrack(wanted: Wanted): void {
    this.wanted.delete(wanted.key)
    this.waiting.delete(wanted)
    wanted.fetcher = undefined
  }

  private remove(hashes: readonly Hash[]): void {
    if (this.wanted.size === 0) return
    for (const hash of hashes) {
      const wanted = this.wanted.get(keyOf(hash))
      if (!wanted) continue
      this.untrack(wanted)
      for (const source of wanted.announcers.keys()) this.unlink(wanted, source)
    }
  }

  private unlink(wanted: Wanted, source: Source): void {
    wanted.announcers.delete(source)
    source.announced.delete(wanted)
    source.ready.delete(wanted)
    this.touched.add(source)
  }

  /** One announcer will not supply it after all. */
  private withdraw(wanted: Wanted, source: Source): void {
    this.unlink(wanted, source)
    if (wanted.announcers.size === 0) this.untrack(wanted)
    else if (wanted.fetcher === source) this.enqueue(wanted)
  }

  private enqueue(wanted: Wanted): void {
    wanted.fetcher = undefined
    for (const source of wanted.announcers.keys()) {
      source.ready.add(wanted)
      this.touched.add(source)
    }
  }

  /** What its request is still needed for. */
  private fetchedBy(source: Source): Wanted[] {
    return source.request?.filter(({ fetcher }) => fetcher === source) ?? []
  }

  private stopTimers(source: Source): void {
    this.asked.delete(source)
    this.overdue.delete(source)
  }

  private timeOut(late: readonly Source[]): void {
    for (const source of late) {
      for (const wanted of this.fetchedBy(source)) this.withdraw(wanted, source)
      this.overdue.add(source)
      this.meters.fetched('timeout')
    }
    this.schedule()
  }

  /** Gives work to idle peers, in random order so that the first to announce does not always get it. */
  private schedule(): void {
    const touched = [...this.touched]
    this.touched.clear()
    const idle = touched.filter(({ request }) => !request)
    for (const { peer, announced } of idle) if (announced.size === 0) this.sources.delete(peer)
    const able = idle.filter(({ ready }) => ready.size > 0)
    for (const source of shuffled(this.random, able)) this.ask(source)
  }

  private ask(source: Source): void {
    const request: Wanted[] = []
    let bytes = 0
    for (const wanted of source.ready) {
      request.push(wanted)
      wanted.fetcher = source
      for (const announcer of wanted.announcers.keys()) announcer.ready.delete(wanted)
      bytes += wanted.announcers.get(source)?.size ?? 0
      if (request.length === MAX_REQUEST_HASHES || bytes >= MAX_REQUEST_BYTES) break
    }
    if (request.length === 0) return
    source.request = request
    this.asked.add(source)
    void source.peer.requestPooledTransactions(request.map(({ hash }) => hash))
  }
}
