import type { Hash, Key } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { StateDiff } from '../../state/diff.ts'
import { encodeLayer } from '../../state/layer-codec.ts'
import { descendsFrom, type Layer } from '../../state/layer-tree.ts'
import type { BlockRecord } from '../stored/block-record.ts'
import { type ChainStore, recoverJournal } from '../stored/chain-store.ts'
import { flush } from './flush.ts'
import { type Backlog, FlushPolicy } from './flush-policy.ts'
import type { RecentChain } from './recent-chain.ts'
import { type Encoded, encodeBlock, encodeDrop, encodeHead, type FlushPlan, type HeadState } from './records.ts'

/** What leads from the state of `parent` to the one after `block`. */
export interface LayerContents {
  readonly parent: Layer
  readonly block: BlockId
  readonly diff: StateDiff
  /** The hashes of the block's transactions. None if the layer undoes the block after it. */
  readonly transactions: readonly Key[]
}

export type HeadMarkers = Pick<HeadState, 'safe' | 'finalized' | 'oldestState'>

/** The journal is then in a few files, and little of the oldest is dead. */
const FILES_IN_JOURNAL = 4
/** The writer flushes by itself at this fullness, which only one very long request, or a failing flush, reaches. */
const OVERFULL = 2

/** Appends to the journal, and plans its flushes. A chain has one at a time. */
export class RecentWriter {
  private readonly store: ChainStore
  private readonly recent: RecentChain
  private readonly policy: FlushPolicy
  private readonly flushBytes: number
  private readonly salt: number
  private hasPlanned = false

  constructor(store: ChainStore, recent: RecentChain, flushBytes: number) {
    this.store = store
    this.recent = recent
    this.policy = new FlushPolicy(recent, flushBytes)
    this.flushBytes = flushBytes
    this.salt = store.meta.get('layerSalt')
    recoverJournal(store)
    store.database.refresh()
  }

  get backlog(): Backlog {
    return this.policy.backlog
  }

  get headLayer(): Layer {
    return this.recent.head?.layer ?? this.recent.layers.root
  }

  /** What the tables will hold once the pending flush is done. New layers must descend from it, or it would cut them off. */
  get anchor(): Layer {
    const { layers, pendingFlush } = this.recent
    return pendingFlush ? expectDefined(layers.withId(pendingFlush.layerId), 'the layer to flush') : layers.root
  }

  /** A block's layer, if it has one to build on. */
  layerOf(block: Hash): Layer | undefined {
    const { anchor } = this
    const layer = anchor.block.hash.equals(block) ? anchor : this.recent.layers.of(block)
    return layer && descendsFrom(layer, anchor) ? layer : undefined
  }

  /** What `work` adds is on disk when this returns, with one flush of one file. If either throws, none of it is. */
  commit<T>(work: () => T): T {
    const { database, journal } = this.store
    // Within one long request too, a flush that has ended is seen, and an old view of the tables let go.
    database.refresh()
    if (this.policy.fullness > OVERFULL) this.flushWhile(() => this.policy.nextPlan())
    const { start, end } = this.recent.extent
    const least = Math.max(this.hasPlanned ? 0 : this.flushBytes, (end - start) / FILES_IN_JOURNAL)
    if (journal.lastFileBytes >= least) journal.startFile()
    this.hasPlanned = false
    return this.atomically(() => {
      const result = work()
      this.addPlan(this.policy.nextPlan())
      return result
    })
  }

  addBlock(block: BlockRecord): void {
    this.append(encodeBlock(block, undefined))
  }

  /** With the block's record, if that is new too. */
  addLayer({ parent, block, diff, transactions }: LayerContents, record?: BlockRecord): Layer {
    const { bytes, shape } = encodeLayer(diff, transactions, this.salt)
    const id = this.append(encodeBlock(record, { parentId: parent.id, block, bytes, shape }))
    this.recent.layers.hold(bytes, 2 * this.flushBytes)
    return expectDefined(this.recent.layers.withId(id), 'a new layer')
  }

  drop(blocks: readonly BlockId[]): void {
    if (blocks.length > 0) this.append(encodeDrop(blocks))
  }

  setHead(layer: Layer, markers: HeadMarkers): void {
    this.append(encodeHead({ ...markers, layerId: layer.id, plan: this.recent.pendingFlush }))
  }

  /** Empties the journal, so that the tables alone hold the chain, and may be written directly. */
  settle(): void {
    if (this.recent.records.length === 0) return
    this.flushWhile(() => this.policy.nextPlan({ drains: true }))
    this.store.journal.startFile()
    flush(this.store, this.recent, { cut: this.recent.extent.end, layerId: this.headLayer.id })
  }

  private flushWhile(nextPlan: () => FlushPlan | undefined): void {
    for (;;) {
      this.atomically(() => this.addPlan(nextPlan()))
      if (!this.recent.pendingFlush) return
      flush(this.store, this.recent)
    }
  }

  private addPlan(plan: FlushPlan | undefined): void {
    if (!plan) return
    const { meta } = this.store
    const markers = { safe: meta.find('safe'), finalized: meta.find('finalized'), oldestState: meta.get('oldestState') }
    this.append(encodeHead({ ...(this.recent.head ?? markers), layerId: this.headLayer.id, plan }))
    this.hasPlanned = true
  }

  private atomically<T>(work: () => T): T {
    const { journal } = this.store
    const { end } = this.recent.extent
    try {
      const result = work()
      journal.commit()
      return result
    } catch (error) {
      try {
        journal.rollBack()
      } finally {
        if (this.recent.extent.end !== end) this.recent.forgetFrom(end)
      }
      throw error
    }
  }

  /** Gives the record's end. */
  private append([summary, bulk]: Encoded): number {
    const record = this.store.journal.append(summary, bulk)
    this.recent.take(record)
    return record.end
  }
}
