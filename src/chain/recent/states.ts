import { type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { LruCache } from '../../runtime/lru.ts'
import { KiB, MiB } from '../../runtime/units.ts'
import { BlockState } from '../../state/block-state.ts'
import type { StateDiff } from '../../state/diff.ts'
import type { Layer } from '../../state/layer-tree.ts'
import { EMPTY_SOURCE, type OrderedSource, type ValueSource } from '../../state/source.ts'
import { OrderedView } from '../../state/view.ts'
import { branchOf } from '../branch.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { stored } from '../stored/meta.ts'
import type { ChainReader } from '../types.ts'
import { RECENT_STATES } from './flush-policy.ts'
import type { RecentChain } from './recent-chain.ts'
import { replay, routeTo, verifyReplay } from './route.ts'

/** A longer side branch is stored but not executed until it becomes the chain, to bound the room its layers take. */
const MAX_BRANCH_BLOCKS = 1024
const REPLAYED_CACHE_BYTES = 64 * MiB

type Blocks = Pick<ChainReader, 'head' | 'header' | 'isCanonical' | 'oldestState' | 'changes'>

export function stateUnavailable(reason: string): KeelsonError {
  return new KeelsonError('STATE_UNAVAILABLE', reason)
}

/** Finds the state after any stored block. What it gives is good until `RecentChain.version` changes. */
export class States {
  private readonly store: ChainStore
  private readonly recent: RecentChain
  private readonly chain: Blocks
  /** By the hashes of the two blocks that a diff leads between. A diff stays true whatever the head does. */
  private readonly replayed = new LruCache<Key, StateDiff>(REPLAYED_CACHE_BYTES, (diff) => diff.bytes + KiB)
  private genesisDiff: StateDiff | undefined

  constructor(store: ChainStore, recent: RecentChain, chain: Blocks) {
    this.store = store
    this.recent = recent
    this.chain = chain
  }

  /** A layer over those before it, over the tables. */
  view(layer: Layer): OrderedSource {
    return new OrderedView(this.store.state, this.recent.layers.changesUpTo(layer))
  }

  values(header: Header): ValueSource {
    if (this.isStateless()) return (header.number === 0 && this.genesisValues()) || this.withTrie(header)
    const oldest = this.chain.oldestState()
    if (header.number < oldest) {
      throw stateUnavailable(`the state of block ${header.number} is no longer kept; the oldest is block ${oldest}'s`)
    }
    const layer = this.recent.layers.of(header.hash)
    if (layer) return this.view(layer)
    const { blocks, history, state } = this.store
    if (!blocks.isCanonical(header)) return this.withTrie(header)
    return history.sourceAt(header.number, state)
  }

  withTrie(header: Header): OrderedSource {
    const source = this.findWithTrie(header)
    if (source) return source
    if (this.isStateless()) throw stateUnavailable(`the state of block ${header.number} has not been downloaded`)
    throw stateUnavailable(`block ${header.number} is not executed, or not within ${RECENT_STATES} blocks of the head`)
  }

  findWithTrie(header: Header): OrderedSource | undefined {
    if (this.isStateless()) return header.number === 0 ? this.genesis(header) : undefined
    if (!this.isRecent(header)) return undefined
    const layer = this.recent.layers.of(header.hash)
    return layer ? this.view(layer) : this.replayTo(header)
  }

  /** Whether a block is on the last stretch of the canonical chain, or on a branch from there. */
  isRecent(header: Header): boolean {
    const fork = branchOf(this.chain, header, MAX_BRANCH_BLOCKS)?.fork
    return (
      fork !== undefined && fork.number >= Math.max(this.chain.oldestState(), this.chain.head().number - RECENT_STATES)
    )
  }

  /** The genesis state, from its record rather than from the tables, which a download overwrites. */
  genesis(header: Header): OrderedSource & { readonly diff: StateDiff } {
    const onlyCode = { ...EMPTY_SOURCE, code: (codeHash: Hash) => this.store.state.code(codeHash) }
    if (!this.genesisDiff) {
      const state = new BlockState(onlyCode, EMPTY_TRIE_ROOT)
      state.replay(stored(this.chain.changes(0), 'the genesis state'), 'after')
      verifyReplay(state, header)
      this.genesisDiff = state.diff
    }
    return Object.assign(new OrderedView(onlyCode, this.genesisDiff), { diff: this.genesisDiff })
  }

  isStateless(): boolean {
    return this.store.meta.find('historyHead') !== undefined
  }

  /** Without the whole of it in memory, which its trie needs. */
  private genesisValues(): ValueSource | undefined {
    const { allocation, state } = this.store
    if (allocation.isEmpty) return undefined
    return {
      account: (account) => allocation.account(account),
      slot: (account, slot) => allocation.slot(account, slot),
      code: (codeHash) => state.code(codeHash),
    }
  }

  /** A recent block lacks its layer only after a migration, a compaction or a rewind, or if the journal was full. */
  private replayTo(header: Header): OrderedSource | undefined {
    const { layers } = this.recent
    const { from, steps } = routeTo(this.chain, header, layers.root, (block) => layers.of(block))
    const key = keyOf(from.block.hash) + keyOf(header.hash)
    let diff = this.replayed.get(key)
    if (!diff) {
      const { stateRoot } = stored(this.chain.header(from.block.hash), `block ${from.block.number}`)
      const state = new BlockState(this.view(from), stateRoot)
      if (!steps.every((step) => replay(this.chain, state, step))) return undefined
      verifyReplay(state, header)
      diff = state.diff
      this.replayed.set(key, diff)
    }
    return new OrderedView(this.view(from), diff)
  }
}
