import type { Hash } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import { Condition } from './condition.ts'
import type { FetchQueue } from './fetch-queue.ts'
import type { Scheduler } from './scheduler.ts'

/** The most that every client serves in one reply. */
export const GAP_HEADERS = 192
/** Gaps being filled at once: about 3.5 MB of headers, and work for a dozen peers. */
export const GAPS_AHEAD = 32

/** A run of headers, fetched from the top down. */
export interface Gap {
  /** A hash proves the whole run. A number proves nothing, and the run must be linked to a trusted one afterwards. */
  top: Hash | number
  readonly count: number
  /** Newest first, and linked. */
  readonly headers: Header[]
  /** Who gave the first of them. */
  source?: EthPeer
  /** It turned out to be of another chain. */
  isAstray?: true
}

const isFull = (gap: Gap): boolean => gap.headers.length >= gap.count

/** The queue of headers. */
export class HeaderGaps {
  /** Peers that answered by number from another chain. They are asked only by hash. */
  private readonly astray = new WeakSet<EthPeer>()
  private readonly queue: FetchQueue<Gap, { had: number; headers: Header[] }>
  private readonly scheduler: Scheduler
  private readonly filled = new Condition()

  constructor(scheduler: Scheduler) {
    this.scheduler = scheduler
    this.queue = scheduler.queue({
      name: 'headers',
      maxItems: GAP_HEADERS,
      itemsFor: () => 1,
      canServe: (peer, gap) => !gap.isAstray && (typeof gap.top !== 'number' || !this.astray.has(peer)),
      async request(peer, gaps, options) {
        const { top, count, headers } = gaps[0] as Gap
        const had = headers.length
        const limit = Math.min(count - had, options.size)
        const query = { origin: headers.at(-1)?.parentHash ?? top, limit, reverse: true }
        return { had, headers: await peer.getHeaders(query, options) }
      },
      count: ({ headers }) => headers.length,
      accept: ({ had, headers }, gaps, peer) => {
        const gap = gaps[0] as Gap
        // Otherwise a second asker was quicker.
        if (gap.headers.length !== had) return
        gap.headers.push(...headers)
        gap.source ??= peer
        this.filled.notify()
      },
      isDone: (gap) => isFull(gap) || gap.isAstray === true,
    })
  }

  start(top: Hash | number, count: number): Gap {
    const gap: Gap = { top, count, headers: [] }
    this.queue.add([gap])
    this.scheduler.assign()
    return gap
  }

  /** Newest first. */
  async finish(gap: Gap, signal: AbortSignal): Promise<Header[]> {
    await this.filled.until(() => isFull(gap), signal)
    return gap.headers
  }

  /** For a gap that was started by number, once the hash of its top is known. */
  async finishFrom(gap: Gap, top: Hash, signal: AbortSignal): Promise<Header[]> {
    gap.top = top
    await this.filled.until(() => gap.headers.length > 0, signal)
    if (gap.headers[0]?.hash.equals(top)) return this.finish(gap, signal)
    gap.isAstray = true
    if (gap.source) this.astray.add(gap.source)
    return this.fetch(top, gap.count, signal)
  }

  /** Ahead of every other gap. */
  fetch(top: Hash, count: number, signal: AbortSignal): Promise<Header[]> {
    const gap: Gap = { top, count, headers: [] }
    this.queue.addFirst(gap)
    this.scheduler.assign()
    return this.finish(gap, signal)
  }
}
