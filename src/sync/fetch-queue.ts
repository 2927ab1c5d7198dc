import type { EthPeer, RequestOptions } from '../protocols/eth/types.ts'
import { SECOND_MS } from '../runtime/units.ts'
import type { QueueProgress } from './types.ts'

/** One kind of data to download, such as headers, receipts or trie nodes. */
export interface FetchKind<Item, Reply> {
  /** A plural noun, for messages and for keeping rates apart. */
  readonly name: string
  readonly maxItems: number
  /** The code of the error when no peer sends it. Default `STALLED`. */
  readonly stallCode?: string
  /**
   * For a kind whose replies fill to a size, whatever was asked for. `maxItems`, `count` and a request's `size` are then
   * in the kind's own unit, and this says how many items a request of that size should name.
   */
  itemsFor?(size: number): number
  /** Whether there is room for the result. An item that is refused holds back those after it. */
  admits?(item: Item): boolean
  canServe(peer: EthPeer, item: Item): boolean
  request(peer: EthPeer, items: readonly Item[], options: RequestOptions & { size: number }): Promise<Reply>
  /** How many items the reply claims to answer. Zero if it is empty. */
  count(reply: Reply): number
  /** Checks the reply and keeps what is new in it. Throws a `PeerFault` at a lie. */
  accept(reply: Reply, items: readonly Item[], peer: EthPeer): void | Promise<void>
  isDone(item: Item): boolean
}

/** A request in flight. */
export interface Ask {
  readonly peer: EthPeer
  readonly sentMs: number
  readonly size: number
  /** When it becomes worth asking someone else. */
  readonly lateMs: number
  /** The reply is in, and is being checked. */
  answered?: true
}

export interface Task<Item> {
  readonly item: Item
  readonly asks: Ask[]
  /** Until when each peer is taken to lack it. Kept here, it needs no bound but the queue's own. */
  lackedUntilMs?: Map<EthPeer, number>
}

/** A peer that is catching up may soon have what it lacked. */
const LACK_MS = 3 * SECOND_MS

/** Items that wait to be downloaded, most urgent first. Whoever adds them bounds their number. */
export class FetchQueue<Item, Reply> {
  readonly kind: FetchKind<Item, Reply>
  /** When it last moved, or had no reason to. */
  activeMs = 0
  private tasks: Task<Item>[] = []
  private done = 0

  constructor(kind: FetchKind<Item, Reply>) {
    this.kind = kind
  }

  /** False while it is empty, or there is no room for results. */
  get hasWork(): boolean {
    const [first] = this.tasks
    return first !== undefined && (this.kind.admits?.(first.item) ?? true)
  }

  /** Whether the next step is up to the peers, and not to our own importing or checking. */
  get waitsForPeers(): boolean {
    return this.hasWork && !this.tasks[0]?.asks.some(({ answered }) => answered)
  }

  get progress(): QueueProgress {
    const inFlight = this.tasks.filter(({ asks }) => asks.length > 0).length
    return { name: this.kind.name, waiting: this.tasks.length - inFlight, inFlight, done: this.done }
  }

  add(items: readonly Item[]): void {
    for (const item of items) this.tasks.push({ item, asks: [] })
  }

  addFirst(item: Item): void {
    this.tasks.unshift({ item, asks: [] })
  }

  /** The first tasks that are free for the peer, or held only by those who are late with the one that blocks the rest. */
  choose(peer: EthPeer, limit: number, nowMs: number): Task<Item>[] {
    const blocking = this.tasks[0]?.asks ?? []
    const laggards = blocking.every(({ lateMs, answered }) => lateMs <= nowMs && !answered)
      ? blocking.map((ask) => ask.peer)
      : []
    const isFree = (ask: Ask): boolean => ask.peer !== peer && laggards.includes(ask.peer)
    const chosen: Task<Item>[] = []
    for (const task of this.tasks) {
      if (!task.asks.every(isFree)) continue
      if (chosen.length === limit || this.kind.admits?.(task.item) === false) break
      if ((task.lackedUntilMs?.get(peer) ?? 0) <= nowMs && this.kind.canServe(peer, task.item)) chosen.push(task)
    }
    return chosen
  }

  markLacking(tasks: readonly Task<Item>[], peer: EthPeer, nowMs: number): void {
    for (const task of tasks) {
      const current = [...(task.lackedUntilMs ?? [])].filter(([, untilMs]) => untilMs > nowMs)
      task.lackedUntilMs = new Map(current).set(peer, nowMs + LACK_MS)
    }
  }

  /** Ends a request. What it did not deliver is free again, in its old place. */
  release(tasks: readonly Task<Item>[], ask: Ask): void {
    for (const { asks } of tasks) asks.splice(asks.indexOf(ask), 1)
    const left = this.tasks.filter(({ item }) => !this.kind.isDone(item))
    this.done += this.tasks.length - left.length
    this.tasks = left
  }
}
