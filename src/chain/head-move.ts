import type { Block } from '../primitives/block.ts'
import type { Header } from '../primitives/header.ts'
import { BlockState } from '../state/block-state.ts'
import type { AccountChange } from '../state/changes.ts'
import { type StateDiff, StateOverlay } from '../state/overlay.ts'
import type { StateSource } from '../state/source.ts'
import type { HistoryWriter } from '../state/state-history.ts'
import { CanonicalMove } from './canonical-move.ts'
import type { ChainStore } from './chain-store.ts'
import { stored } from './meta.ts'
import { RECENT_STATES, verifyReplay } from './past-states.ts'
import type { StoredChain } from './reader.ts'
import type { ChainUpdate } from './types.ts'

export interface HeadMoveOptions {
  /** How many blocks keep their undo records. Infinite for an archive. */
  readonly stateHistory: number
  /** How much may wait in memory before it is written. */
  readonly bufferBytes: number
}

/** What a block does to the state, from executing it or from its record. */
export interface BlockEffect {
  readonly changes: readonly AccountChange[]
  readonly diff: StateDiff
}

/** Keeping old trie nodes doubles their writes, which only a node at the tip has time for. */
const MAX_BLOCKS_KEEPING_NODES = 4
/** Lets pruning catch up after the history is shortened, without one enormous commit. */
const MAX_EXTRA_PRUNED_BLOCKS = 256

/**
 * The head's moves within one database write: some steps back, then some forward. State and scattered index entries
 * gather in memory, and are written in key order.
 */
export class HeadMove {
  private readonly store: ChainStore
  private readonly options: HeadMoveOptions
  private readonly keepsNodes: boolean
  private readonly history: HistoryWriter
  private readonly canonical: CanonicalMove
  private pending: StateOverlay

  constructor(store: ChainStore, chain: StoredChain, options: HeadMoveOptions, expectedBlocks: number) {
    this.store = store
    this.options = options
    this.keepsNodes = expectedBlocks <= MAX_BLOCKS_KEEPING_NODES
    this.canonical = new CanonicalMove(store, chain, chain.head())
    this.pending = new StateOverlay(store.state)
    this.history = store.history.writer()
  }

  get head(): Header {
    return this.canonical.head
  }

  /** The state at the moved head. */
  get state(): StateSource {
    return this.pending
  }

  get hasMoved(): boolean {
    return this.canonical.hasMoved
  }

  /** Takes the head back to its parent. The block stays stored, as a side block. */
  retreat(): void {
    const { blocks, history, meta } = this.store
    const { head } = this
    const changes = stored(blocks.changes(head), `the undo record of block ${head.number}`)
    const state = new BlockState(this.pending, head.stateRoot)
    state.replay(changes, 'before')
    this.canonical.retreat()
    verifyReplay(state, this.head)
    history.remove(head.number, changes)
    history.removeNodes(head.number, head.number)
    if (meta.get('oldestTrie') > this.head.number) meta.set('oldestTrie', this.head.number)
    this.gather(state.diff)
  }

  /** Makes a stored child of the head the head. */
  advance({ header, transactions }: Block, { changes, diff }: BlockEffect): void {
    this.canonical.advance(header, transactions)
    this.history.add(header.number, changes)
    if (this.keepsNodes) this.store.history.addNodes(header.number, diff, this.pending)
    this.gather(diff)
  }

  /** Undefined if the head did not move. */
  finish(): ChainUpdate | undefined {
    if (!this.hasMoved) return undefined
    this.flush()
    const update = this.canonical.update()
    this.store.meta.set('head', this.head.number)
    this.pruneNodes(update.applied.length)
    // A rewind never shortens the history, even that of an archive that was opened without its flag.
    if (update.applied.length > 0) this.pruneHistory(update.applied.length)
    return update
  }

  private gather(diff: StateDiff): void {
    this.pending.diff.merge(diff)
    if (this.pending.diff.bytes + this.history.bytes + this.canonical.bytes > this.options.bufferBytes) this.flush()
  }

  private flush(): void {
    this.store.state.write(this.pending.diff)
    this.pending = new StateOverlay(this.store.state)
    this.history.flush()
    this.canonical.flush()
  }

  private pruneNodes(applied: number): void {
    const { history, meta } = this.store
    const oldest = this.head.number - (this.keepsNodes || applied === 0 ? RECENT_STATES : 0)
    const previous = meta.get('oldestTrie')
    if (oldest <= previous) return
    history.removeNodes(previous + 1, oldest)
    meta.set('oldestTrie', oldest)
  }

  private pruneHistory(applied: number): void {
    const { blocks, history, meta } = this.store
    const previous = meta.get('oldestState')
    const allowance = applied + MAX_EXTRA_PRUNED_BLOCKS
    const oldest = Math.min(this.head.number - this.options.stateHistory, previous + allowance)
    if (oldest <= previous) return
    for (let number = previous + 1; number <= oldest; number++) {
      const id = stored(blocks.locate(number), `block ${number}`)
      history.remove(number, stored(blocks.changes(id), `the undo record of block ${number}`))
      blocks.deleteChanges(id)
    }
    for (const side of blocks.sideBlocksIn(0, oldest)) blocks.deleteSideBlock(side)
    meta.set('oldestState', oldest)
  }
}
