// When the journal is flushed, and how much of it.
import type { Layer } from '../../state/layer-tree.ts'
import type { RecentChain } from './recent-chain.ts'
import type { FlushPlan } from './records.ts'

/** How many states behind the head keep their layers, and so their tries, for proofs, snap serving and side branches. */
export const RECENT_STATES = 128

/** Small blocks wait for this many, so that a flush is rare, and a long reader sees few of them. */
const FLUSH_LAYERS = 256
/** Of a flush's size, which leaves room for the recent states of blocks several times as heavy as mainnet's. */
const JOURNAL_FLUSHES = 16
/** Every reader holds the summary of each record. */
const MAX_RECORDS = 8192

/** `due`: a flush is planned. `behind`: and the next is due too, so imports should wait. */
export type Backlog = 'none' | 'due' | 'behind'

export class FlushPolicy {
  private readonly recent: RecentChain
  private readonly flushBytes: number

  constructor(recent: RecentChain, flushBytes: number) {
    this.recent = recent
    this.flushBytes = flushBytes
  }

  /** Against the journal's bounds in bytes and in records. Past 1, even recent layers and side branches are flushed. */
  get fullness(): number {
    const { extent, records } = this.recent
    return Math.max((extent.end - extent.start) / (JOURNAL_FLUSHES * this.flushBytes), records.length / MAX_RECORDS)
  }

  get backlog(): Backlog {
    const plan = this.recent.pendingFlush
    if (!plan) return 'none'
    const ripeEnd = this.ripeLayers(RECENT_STATES).at(-1)?.id ?? 0
    return ripeEnd - plan.cut >= this.flushBytes || this.fullness > 1 ? 'behind' : 'due'
  }

  /** Undefined if one is pending, or none is due. With `drains`, every layer of the head's is. */
  nextPlan({ drains = false } = {}): FlushPlan | undefined {
    const { extent, records, pendingFlush, layers } = this.recent
    if (pendingFlush) return undefined
    const full = extent.start + this.flushBytes
    const ripe = this.ripeLayers(drains ? 0 : RECENT_STATES)
    const top = ripe.find(({ id }) => id >= full) ?? (drains || ripe.length >= FLUSH_LAYERS ? ripe.at(-1) : undefined)
    if (top) return { cut: top.id, layerId: top.id }
    if (this.fullness <= 1) return undefined
    const cut = records.find(({ end }, index) => end >= full || index >= records.length / 2)?.end ?? extent.end
    return { cut, layerId: (this.ripeLayers(0).findLast(({ id }) => id <= cut) ?? layers.root).id }
  }

  /** Those on the way to the head but for the newest few, oldest first. A layer's ID is where its record ends. */
  private ripeLayers(kept: number): readonly Layer[] {
    const head = this.recent.head?.layer
    return head && head.depth > kept ? head.trail.slice(1, head.depth + 1 - kept) : []
  }
}
