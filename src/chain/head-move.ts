import type { Block } from '../primitives/block.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import { BlockState } from '../state/block-state.ts'
import type { AccountChange } from '../state/changes.ts'
import { type StateDiff, StateOverlay } from '../state/overlay.ts'
import type { StateSource } from '../state/source.ts'
import type { HistoryWriter } from '../state/state-history.ts'
import type { SortedWrites } from '../store/sorted-writes.ts'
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
  head: Header
  private readonly store: ChainStore
  private readonly chain: StoredChain
  private readonly options: HeadMoveOptions
  private readonly keepsNodes: boolean
  private readonly history: HistoryWriter
  private readonly transactions: SortedWrites
  private readonly reverted: BlockId[] = []
  private readonly applied: BlockId[] = []
  private pending: StateOverlay

  constructor(store: ChainStore, chain: StoredChain, options: HeadMoveOptions, expectedBlocks: number) {
    this.store = store
    this.chain = chain
    this.options = options
    this.keepsNodes = expectedBlocks <= MAX_BLOCKS_KEEPING_NODES
    this.head = chain.head()
    this.pending = new StateOverlay(store.state)
    this.history = store.history.writer()
    this.transactions = store.blocks.transactionIndexer()
  }

  /** The state at the moved head. */
  get state(): StateSource {
    return this.pending
  }

  get hasMoved(): boolean {
    return this.reverted.length + this.applied.length > 0
  }

  /** Takes the head back to its parent. The block stays stored, as a side block. */
  retreat(): void {
    const { blocks, history, logs, meta } = this.store
    const { head } = this
    const parent = this.chain.canonicalHeader(head.number - 1)
    const changes = stored(blocks.changes(head), `the undo record of block ${head.number}`)
    const state = new BlockState(this.pending, head.stateRoot)
    state.replay(changes, 'before')
    verifyReplay(state, parent)

    history.remove(head.number, changes)
    history.removeNodes(head.number, head.number)
    logs.remove(head.number)
    blocks.unindexTransactions(stored(this.chain.block(head.hash), `block ${head.number}`).transactions)
    blocks.markSide(head)
    if (meta.get('oldestTrie') > parent.number) meta.set('oldestTrie', parent.number)
    for (const marker of ['safe', 'finalized'] as const)
      if (meta.find(marker) === head.number) meta.set(marker, undefined)
    this.reverted.push({ number: head.number, hash: head.hash })
    this.moveTo(parent, state.diff)
  }

  /** Makes a stored child of the head the head. */
  advance({ header, transactions }: Block, { changes, diff }: BlockEffect): void {
    const { blocks, history, logs } = this.store
    blocks.markCanonical(header)
    blocks.indexTransactions(this.transactions, header.number, transactions)
    logs.add(header.number, (number) => this.chain.canonicalHeader(number).logsBloom)
    this.history.add(header.number, changes)
    if (this.keepsNodes) history.addNodes(header.number, diff, this.pending)
    this.applied.push({ number: header.number, hash: header.hash })
    this.moveTo(header, diff)
  }

  /** Undefined if the head did not move. */
  finish(): ChainUpdate | undefined {
    const { reverted, applied, head } = this
    if (!this.hasMoved) return undefined
    this.flush()
    this.store.meta.set('head', head.number)
    this.pruneNodes()
    this.pruneHistory()
    return { reverted, applied, head: { number: head.number, hash: head.hash } }
  }

  private moveTo(head: Header, diff: StateDiff): void {
    this.head = head
    this.pending.diff.merge(diff)
    if (this.pending.diff.bytes + this.history.bytes + this.transactions.bytes > this.options.bufferBytes) this.flush()
  }

  private flush(): void {
    this.store.state.write(this.pending.diff)
    this.pending = new StateOverlay(this.store.state)
    this.history.flush()
    this.transactions.flush()
  }

  private pruneNodes(): void {
    const { history, meta } = this.store
    const oldest = this.head.number - (this.keepsNodes || this.applied.length === 0 ? RECENT_STATES : 0)
    const previous = meta.get('oldestTrie')
    if (oldest <= previous) return
    history.removeNodes(previous + 1, oldest)
    meta.set('oldestTrie', oldest)
  }

  private pruneHistory(): void {
    const { blocks, history, meta } = this.store
    const previous = meta.get('oldestState')
    const allowance = this.applied.length + MAX_EXTRA_PRUNED_BLOCKS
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
