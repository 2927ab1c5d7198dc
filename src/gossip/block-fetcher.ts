import { joinBlock } from '../primitives/block.ts'
import { type Bytes, copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import { emptyBodyOf } from '../protocols/eth/body-roots.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf } from '../runtime/errors.ts'
import { pick, type Random } from '../runtime/random.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { Deadlines } from './deadlines.ts'
import { type GossipMeters, sumOf, type TableSizes } from './meters.ts'

/** Long enough for a pushed copy to cross the world. */
const WAIT = { delayMs: 500 }
const REQUEST_TIMEOUT_MS = 5 * SECOND_MS
/** Many times what an honest peer has outstanding. */
export const MAX_ANNOUNCED_BLOCKS = 256

export interface BlockFetcherOptions {
  readonly meters: GossipMeters
  readonly tasks: Pick<TaskGroup, 'spawn'>
  /** Takes a block whose body is unchecked. Resolves false if the body is not the header's. */
  deliver(peer: EthPeer, header: Header, raw: Bytes): Promise<boolean>
  /** The last peer that announced a block was too slow to send it. */
  timedOut(peer: EthPeer): void
}

/** An announced block. It has at least one announcer, and is either in `waiting` or being fetched by one task. */
interface Wanted {
  readonly key: Key
  readonly hash: Hash
  /** With the number that each gave. */
  readonly announcers: Map<EthPeer, number>
  readonly cancel: AbortController
}

/** Fetches announced blocks that do not arrive by themselves, from one announcer after another. */
export class BlockFetcher {
  private readonly wanted = new Map<Key, Wanted>()
  /** The sizes of these sets are what the cap counts. */
  private readonly announced = new Map<EthPeer, Set<Wanted>>()
  private readonly waiting: Deadlines<Wanted>
  private readonly options: BlockFetcherOptions
  private readonly random: Random

  constructor(options: BlockFetcherOptions, { clock, random }: Environment) {
    this.options = options
    this.random = random
    this.waiting = new Deadlines(clock, WAIT, (due) => {
      for (const wanted of due) this.start(wanted)
    })
  }

  sizes(): TableSizes {
    return {
      waiting: this.waiting.size,
      fetching: this.wanted.size - this.waiting.size,
      announcements: sumOf(this.announced.values(), ({ size }) => size),
      announcers: this.announced.size,
    }
  }

  /** `wait` is false for a block that is too old to be pushed by anyone. */
  announce(peer: EthPeer, { hash, number }: BlockId, wait: boolean): void {
    const announced = this.announced.get(peer) ?? new Set()
    if (announced.size >= MAX_ANNOUNCED_BLOCKS) {
      this.options.meters.discarded('announcement_cap')
      return
    }
    const key = keyOf(hash)
    const tracked = this.wanted.get(key)
    const wanted = tracked ?? { key, hash: copyOf(hash), announcers: new Map(), cancel: new AbortController() }
    this.wanted.set(key, wanted)
    wanted.announcers.set(peer, number)
    this.announced.set(peer, announced.add(wanted))
    if (tracked) return
    if (wait) this.waiting.add(wanted)
    else this.start(wanted)
  }

  /** The block is here, however it came. */
  forget(hash: Hash): void {
    const wanted = this.wanted.get(keyOf(hash))
    if (wanted) this.withdrawAll(wanted)
  }

  removePeer(peer: EthPeer): void {
    for (const wanted of this.announced.get(peer) ?? []) this.withdraw(wanted, peer)
  }

  stop(): void {
    for (const wanted of this.wanted.values()) this.withdrawAll(wanted)
  }

  private withdrawAll(wanted: Wanted): void {
    for (const peer of wanted.announcers.keys()) this.withdraw(wanted, peer)
  }

  private withdraw(wanted: Wanted, peer: EthPeer): void {
    if (!wanted.announcers.delete(peer)) return
    const announced = this.announced.get(peer)
    announced?.delete(wanted)
    if (announced?.size === 0) this.announced.delete(peer)
    if (wanted.announcers.size > 0) return
    this.wanted.delete(wanted.key)
    // An abort makes an error with a stack, which is wasted on the many blocks that arrive in time.
    if (this.waiting.has(wanted)) this.waiting.delete(wanted)
    else wanted.cancel.abort()
  }

  private start(wanted: Wanted): void {
    this.options.tasks.spawn('fetch a block', async () => {
      try {
        await this.fetch(wanted)
      } finally {
        this.withdrawAll(wanted)
      }
    })
  }

  private async fetch(wanted: Wanted): Promise<void> {
    const { meters, deliver } = this.options
    for (;;) {
      const [peer, number] = pick(this.random, [...wanted.announcers]) ?? []
      if (!peer) return
      const block = await this.download(peer, wanted)
      if (block && block.header.number !== number) {
        meters.drop(peer, 'false_announcement', `it announced block ${block.header.number} as block ${number}`)
      } else if (block && (await deliver(peer, block.header, block.raw))) {
        return meters.fetched('complete')
      }
      this.withdraw(wanted, peer)
    }
  }

  /** Undefined if the peer lacks the block, is too slow or leaves, or if the block is no longer wanted. */
  private async download(
    peer: EthPeer,
    { hash, cancel, announcers }: Wanted,
  ): Promise<{ header: Header; raw: Bytes } | undefined> {
    const { meters } = this.options
    const limits = { timeoutMs: REQUEST_TIMEOUT_MS, signal: cancel.signal }
    try {
      const [header] = await peer.getHeaders({ origin: hash, limit: 1 }, limits)
      const body = header && (emptyBodyOf(header) ?? (await peer.getBodies([hash], limits))[0])
      if (header && body) return { header, raw: joinBlock(header.raw, body) }
      meters.fetched('failed')
    } catch (error) {
      if (error instanceof DecodeError) meters.drop(peer, 'body', `it sent a malformed body: ${error.message}`)
      else if (codeOf(error) === 'TIMEOUT') {
        meters.fetched('timeout')
        if (announcers.size === 1) this.options.timedOut(peer)
      } else if (!cancel.signal.aborted && !peer.signal.aborted) throw error
    }
    return undefined
  }
}
