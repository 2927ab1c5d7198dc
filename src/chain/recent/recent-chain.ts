import { type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { type Layer, LayerTree } from '../../state/layer-tree.ts'
import { asDamage, damaged } from '../../store/database.ts'
import type { JournalRecord } from '../../store/journal.ts'
import type { BlockRecord } from '../stored/block-record.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { stored } from '../stored/meta.ts'
import { decodeRecord, type FlushPlan, type HeadState, type RecentRecord } from './records.ts'

/** How a layer's chain differs from the tables': it leaves theirs after block `junction`, and goes on with `applied`. */
export interface Course {
  readonly junction: number
  readonly applied: readonly Layer[]
}

/** Most layers apply a block. One with a lower number than the layer before it undoes that layer's block. */
export function courseTo({ trail, depth }: Layer): Course {
  let junction = (trail[0] as Layer).block.number
  const applied: Layer[] = []
  for (const layer of trail.slice(1, depth + 1)) {
    if (layer.block.number > junction + applied.length) applied.push(layer)
    else if (!applied.pop()) junction--
  }
  return { junction, applied }
}

/** The head as the journal has it. */
export interface RecentHead extends HeadState, Course {
  readonly layer: Layer
}

/**
 * The part of the chain that is in the journal, as one thread knows it. Whenever that thread's view of the tables moves
 * on, this reads the journal from where the tables end, so the two always make one chain. Every getter checks for that
 * first, so it may read files.
 */
export class RecentChain {
  private readonly store: ChainStore
  private readonly tree: LayerTree
  private view: number | undefined
  private rebases = 0
  private span = { start: -1, end: 0 }
  private list: RecentRecord[] = []
  /** Null for a block that was dropped. */
  private readonly blocks = new Map<Key, BlockRecord | null>()
  private headState: HeadState | undefined
  private resolvedHead: RecentHead | undefined

  constructor(store: ChainStore) {
    this.store = store
    this.tree = new LayerTree((position, length) => store.journal.read(position, length), store.meta.get('layerSalt'))
  }

  /** Changes when a flush does, which ends every view of a state that was made before. */
  get version(): number {
    this.catchUp()
    return this.rebases
  }

  /** The positions in the journal that the tables do not cover. */
  get extent(): { readonly start: number; readonly end: number } {
    this.catchUp()
    return this.span
  }

  get records(): readonly RecentRecord[] {
    this.catchUp()
    return this.list
  }

  get layers(): LayerTree {
    this.catchUp()
    return this.tree
  }

  /** Undefined if the tables alone say where the head is. */
  get head(): RecentHead | undefined {
    this.catchUp()
    if (this.resolvedHead || !this.headState) return this.resolvedHead
    const layer = stored(this.tree.withId(this.headState.layerId), "the layers of the head's state")
    this.resolvedHead = { ...this.headState, ...courseTo(layer), layer }
    return this.resolvedHead
  }

  get pendingFlush(): FlushPlan | undefined {
    const plan = this.head?.plan
    return plan && plan.cut > this.span.start ? plan : undefined
  }

  /** Null if it was dropped, though the tables may still have it. */
  block(hash: Hash): BlockRecord | null | undefined {
    this.catchUp()
    return this.blocks.size === 0 ? undefined : this.blocks.get(keyOf(hash))
  }

  blockIds(): BlockId[] {
    this.catchUp()
    return [...this.blocks.values()].filter((block) => block !== null)
  }

  /** The writer gives its own records as it appends them. */
  take(raw: JournalRecord): void {
    const record = decodeRecord(raw, this.store.journal)
    this.list.push(record)
    this.span = { start: this.span.start, end: record.end }
    if (record.kind === 'block' && record.layer) this.tree.add(record.layer)
    this.note(record)
  }

  /** For the writer, when a commit fails. */
  forgetFrom(end: number): void {
    this.rebase(this.span.start, end)
  }

  private catchUp(): void {
    const { database } = this.store
    if (database.view() === this.view) return
    try {
      while (!this.readOn()) {
        // Its file may have been deleted, by a flush that this view of the tables is too old to show.
        database.refresh()
        if (this.store.meta.get('journalStart') === this.span.start)
          throw damaged(`the journal's record at ${this.span.end} is missing or garbled`)
      }
    } catch (error) {
      throw asDamage(error, 'a record of the journal')
    }
    this.view = database.view()
  }

  /** The tables first: the journal is then at least as far on as the flush that made them. */
  private readOn(): boolean {
    const { journal, meta } = this.store
    const start = meta.get('journalStart')
    // A download moves the tables with no flush, and only while the journal is empty.
    if (start !== this.span.start || this.list.length === 0) this.rebase(start, Math.max(start, this.span.end))
    for (const end = journal.publishedEnd(); this.span.end < end; ) {
      const record = journal.recordAt(this.span.end)
      if (!record) return false
      this.take(record)
    }
    return true
  }

  private rebase(start: number, end: number): void {
    const { blocks, journal, meta } = this.store
    const number = meta.get('head')
    const root = { number, hash: stored(blocks.canonicalHash(number), `block ${number}`) }
    this.tree.rebase(meta.get('layer'), root, start, end)
    this.rebases++
    this.span = { start, end }
    this.list = this.list.filter((record) => record.start >= start && record.end <= end)
    this.blocks.clear()
    this.headState = undefined
    this.resolvedHead = undefined
    for (const record of this.list) this.note(record)
    journal.forgetBefore(start)
  }

  private note(record: RecentRecord): void {
    if (record.kind === 'drop') for (const { hash } of record.blocks) this.blocks.set(keyOf(hash), null)
    if (record.kind === 'block' && record.block) this.blocks.set(keyOf(record.block.hash), record.block)
    if (record.kind !== 'head') return
    this.headState = record.head
    this.resolvedHead = undefined
  }
}
