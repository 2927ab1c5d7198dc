import { PeerFault } from '../p2p/disconnect.ts'
import type { Eth, EthPeer } from '../protocols/eth/types.ts'
import type { Clock } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf, KeelsonError } from '../runtime/errors.ts'
import type { Counter } from '../runtime/metrics.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { type Ask, type FetchKind, FetchQueue, type Task } from './fetch-queue.ts'
import type { PeerRates } from './peer-rates.ts'
import type { QueueProgress } from './types.ts'

/** How often lateness, rests and new peers are looked at. Replies are acted on at once. */
const TICK_MS = 250
/** Work that a peer is given beyond what covers its latency, in target round trips, so that its link never idles. */
const PIPELINE_TARGETS = 1.5
/** For a long, fat link on which even the largest request is short. */
const MAX_IN_FLIGHT = 8
/** A request is late at this multiple of its expected time, and in any case after `MAX_LATE_TARGETS`. */
const LATE_FACTOR = 1.5
const MAX_LATE_TARGETS = 3
/** In a row, each with twice the time of the one before. */
const MAX_TIMEOUTS = 3
/** Longer than all of those timeouts together. */
const STALL_MS = MINUTE_MS

/** What one peer is doing for us, over all queues: they share its link. */
interface Load {
  /** Each request in flight, and how long it should take. */
  readonly expectedMs: Map<Ask, number>
  lastReplyMs: number
  timeouts: number
  lastTimeoutMs: number
}

type AnyQueue = FetchQueue<unknown, unknown>

/** Hands out the work of every queue, to the best idle peer first, sized to what each can do. Ends with its task group. */
export class Scheduler {
  /** The one that was served longest ago comes first, so that no kind of data starves another. */
  private readonly queues = new Set<AnyQueue>()
  private readonly loads = new WeakMap<EthPeer, Load>()
  private readonly eth: Pick<Eth, 'peers'>
  private readonly rates: PeerRates
  private readonly tasks: TaskGroup
  private readonly clock: Clock
  private readonly requests: Counter

  constructor(eth: Pick<Eth, 'peers'>, rates: PeerRates, tasks: TaskGroup, { clock, metrics }: Environment) {
    this.eth = eth
    this.rates = rates
    this.tasks = tasks
    this.clock = clock
    this.requests = metrics.counter({
      name: 'sync_requests_total',
      help: 'Requests of the downloader, by how they ended: delivered, empty, timeout, lie or left',
      labels: ['queue', 'outcome'],
    })
    tasks.every('schedule', TICK_MS, () => this.tick())
  }

  queue<Item, Reply>(kind: FetchKind<Item, Reply>): FetchQueue<Item, Reply> {
    const queue = new FetchQueue(kind)
    queue.activeMs = this.clock.monotonic()
    this.queues.add(queue)
    return queue
  }

  /** Drops the queue's work. Replies that are on their way are ignored. */
  close(queue: AnyQueue): void {
    this.queues.delete(queue)
  }

  /** Call it after adding work, or making room for results. */
  assign(): void {
    if (this.tasks.signal.aborted) return
    const targetMs = this.rates.targetMs()
    const peers = this.eth.peers()
    const bestFirst = (queue: AnyQueue): EthPeer[] => {
      const speed = (peer: EthPeer): number => this.rates.of(peer, queue.kind.name).itemsPerMs
      const isBusy = (peer: EthPeer): number => Math.sign(this.loadOf(peer).expectedMs.size)
      return peers.toSorted((a, b) => isBusy(a) - isBusy(b) || speed(b) - speed(a))
    }
    let offers = [...this.queues]
      .filter((queue) => queue.hasWork)
      .flatMap((queue) => bestFirst(queue).map((peer) => ({ queue, peer })))
    // One request each in a round, so that the best peer does not queue work that another could start now.
    while (offers.length > 0) offers = offers.filter(({ queue, peer }) => this.offer(queue, peer, targetMs))
  }

  progress(): QueueProgress[] {
    return Array.from(this.queues, ({ progress }) => progress).sort((a, b) => (a.name < b.name ? -1 : 1))
  }

  /** When the peer last answered one of the queues' requests. */
  lastReplyMs(peer: EthPeer): number {
    return this.loadOf(peer).lastReplyMs
  }

  private tick(): void {
    const nowMs = this.clock.monotonic()
    for (const queue of this.queues) {
      if (!queue.waitsForPeers) queue.activeMs = nowMs
      if (nowMs - queue.activeMs < STALL_MS) continue
      const count = this.eth.peers().length
      const who = count === 0 ? 'there are no peers to send' : `none of the ${count} connected peers has sent`
      const { name, stallCode = 'STALLED' } = queue.kind
      throw new KeelsonError(stallCode, `for ${STALL_MS / SECOND_MS} s ${who} the ${name} that come next`)
    }
    this.assign()
  }

  private loadOf(peer: EthPeer): Load {
    const load = this.loads.get(peer) ?? { expectedMs: new Map(), lastReplyMs: 0, timeouts: 0, lastTimeoutMs: -1 }
    this.loads.set(peer, load)
    return load
  }

  /** Sends the peer one request if it has room, and there is work that it can do. */
  private offer(queue: AnyQueue, peer: EthPeer, targetMs: number): boolean {
    const nowMs = this.clock.monotonic()
    const rate = this.rates.of(peer, queue.kind.name)
    const load = this.loadOf(peer)
    if (peer.signal.aborted || rate.restUntilMs > nowMs || load.expectedMs.size >= MAX_IN_FLIGHT) return false
    let queuedMs = 0
    for (const [{ lateMs }, expectedMs] of load.expectedMs) queuedMs += lateMs <= nowMs ? Infinity : expectedMs
    const latencyMs = Math.min(rate.latencyMs, MAX_LATE_TARGETS * targetMs)
    if (queuedMs >= latencyMs + PIPELINE_TARGETS * targetMs) return false
    const capacity = rate.capacity(targetMs)
    const { kind } = queue
    const wanted = Math.min(kind.maxItems, Math.ceil(capacity) || 1)
    const tasks = queue.choose(peer, kind.itemsFor?.(wanted) ?? wanted, nowMs)
    if (tasks.length === 0) return false
    this.queues.delete(queue)
    this.queues.add(queue)
    const size = kind.itemsFor ? wanted : tasks.length
    const expectedMs = (targetMs * size) / capacity
    const patienceMs = Math.min(targetMs + LATE_FACTOR * (queuedMs + expectedMs), MAX_LATE_TARGETS * targetMs)
    const ask: Ask = { peer, size, sentMs: nowMs, lateMs: nowMs + latencyMs + patienceMs }
    for (const task of tasks) task.asks.push(ask)
    load.expectedMs.set(ask, expectedMs)
    this.tasks.spawn(`fetch ${queue.kind.name}`, async () => {
      try {
        await this.fetch(queue, tasks, ask, load)
      } catch (error) {
        load.expectedMs.delete(ask)
        this.judge(error, queue, ask, load)
      }
      queue.release(tasks, ask)
      this.assign()
    })
    return true
  }

  private async fetch(queue: AnyQueue, tasks: readonly Task<unknown>[], ask: Ask, load: Load): Promise<void> {
    const { kind } = queue
    const { peer } = ask
    const items = tasks.map(({ item }) => item)
    const timeoutMs = this.rates.timeoutMs() * 2 ** load.timeouts
    const reply = await kind.request(peer, items, { signal: this.tasks.signal, timeoutMs, size: ask.size })
    const nowMs = this.clock.monotonic()
    const busyMs = nowMs - Math.max(ask.sentMs, load.lastReplyMs)
    load.lastReplyMs = nowMs
    load.timeouts = 0
    load.expectedMs.delete(ask)
    ask.answered = true
    const rate = this.rates.of(peer, kind.name)
    const count = kind.count(reply)
    if (count === 0) {
      this.count(queue, 'empty')
      rate.cameEmpty(nowMs)
      queue.markLacking(tasks, peer, nowMs)
      return
    }
    rate.delivered(count, nowMs - ask.sentMs, busyMs)
    if (!this.queues.has(queue)) return
    await kind.accept(reply, items, peer)
    this.count(queue, 'delivered')
    queue.activeMs = this.clock.monotonic()
  }

  private count(queue: AnyQueue, outcome: string): void {
    this.requests.add(1, { queue: queue.kind.name, outcome })
  }

  /** Throws what is not the peer's doing, which ends the sync with nobody blamed. */
  private judge(error: unknown, queue: AnyQueue, { peer, sentMs }: Ask, load: Load): void {
    if (error instanceof PeerFault) {
      this.count(queue, 'lie')
      peer.penalise(error.penalty, error.message)
    } else if (codeOf(error) === 'TIMEOUT') {
      this.count(queue, 'timeout')
      this.rates.of(peer, queue.kind.name).reset()
      // Requests that were in flight together count as one timeout.
      if (sentMs < load.lastTimeoutMs) return
      load.lastTimeoutMs = this.clock.monotonic()
      if (++load.timeouts >= MAX_TIMEOUTS) peer.penalise('useless', 'it does not answer requests')
    } else if (codeOf(error) === 'PEER_LEFT') this.count(queue, 'left')
    else throw error
  }
}
