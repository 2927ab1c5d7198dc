import { type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import { MiB } from '../runtime/units.ts'
import { BlockState } from '../state/block-state.ts'
import { StateDiff, StateOverlay } from '../state/overlay.ts'
import { EMPTY_SOURCE, type StateSource } from '../state/source.ts'
import { damaged } from '../store/database.ts'
import type { ChainStore } from './chain-store.ts'
import { stored } from './meta.ts'
import type { ChainReader } from './types.ts'

/** How many states behind the head still have a trie, for proofs, snap serving and side branches. */
export const RECENT_STATES = 128
/** A longer side branch is stored but not executed until it becomes the chain, to bound the memory its state takes. */
const MAX_BRANCH_BLOCKS = 1024
const REBUILT_CACHE_BYTES = 64 * MiB

type Headers = Pick<ChainReader, 'head' | 'header' | 'isCanonical'>

/** The blocks from just after the canonical chain up to `tip`, oldest first. Undefined if it is longer than the limit. */
export function branchOf(
  chain: Headers,
  tip: Header,
  limit = Number.POSITIVE_INFINITY,
): { fork: Header; blocks: Header[] } | undefined {
  const blocks: Header[] = []
  let header: Header | undefined = tip
  for (; header && !chain.isCanonical(header); header = chain.header(header.parentHash)) {
    if (blocks.push(header) > limit) return undefined
  }
  return header && { fork: header, blocks: blocks.reverse() }
}

export function verifyReplay(state: BlockState, expected: Header): void {
  if (state.root().equals(expected.stateRoot)) return
  throw damaged(`its records do not lead to block ${expected.number}'s state`)
}

export function stateUnavailable(reason: string): KeelsonError {
  return new KeelsonError('STATE_UNAVAILABLE', reason)
}

/** Finds the state after any stored block, from the head's state and the blocks' recorded changes. */
export class PastStates {
  private readonly store: ChainStore
  private readonly chain: Headers
  /** By the hashes of the two blocks that a diff leads between. A diff stays true whatever the head does. */
  private readonly rebuilt = new LruCache<Key, StateDiff>(REBUILT_CACHE_BYTES, (diff) => diff.bytes + 1024)
  private genesisDiff: StateDiff | undefined

  constructor(store: ChainStore, chain: Headers) {
    this.store = store
    this.chain = chain
  }

  /** Accounts, slots and code. Its trie nodes are not to be used. */
  values(header: Header): StateSource {
    if (this.isStateless() || !this.chain.isCanonical(header)) return this.withTrie(header)
    const oldest = this.store.meta.get('oldestState')
    if (header.number < oldest) {
      throw stateUnavailable(`the state of block ${header.number} is no longer kept; the oldest is block ${oldest}'s`)
    }
    return this.canonical(header.number)
  }

  withTrie(header: Header): StateSource {
    const source = this.findWithTrie(header)
    if (source) return source
    if (this.isStateless()) throw stateUnavailable(`the state of block ${header.number} has not been downloaded`)
    throw stateUnavailable(`block ${header.number} is not executed, or not within ${RECENT_STATES} blocks of the head`)
  }

  findWithTrie(header: Header): StateSource | undefined {
    if (this.isStateless()) return header.number === 0 ? this.genesis(header) : undefined
    const branch = branchOf(this.chain, header, MAX_BRANCH_BLOCKS)
    if (!branch) return undefined
    const { fork, blocks } = branch
    const { meta } = this.store
    if (fork.number < Math.max(meta.get('oldestState'), meta.get('head') - RECENT_STATES)) return undefined
    const forkState = this.recent(fork)
    return blocks.length === 0 ? forkState : this.rebuild(forkState, fork, header, () => blocks, 'after')
  }

  /** Spares replaying a side branch for its next block, given the diff that executing its tip made. */
  rememberBranch(tip: Header, diff: StateDiff): void {
    const fork = branchOf(this.chain, tip, MAX_BRANCH_BLOCKS)?.fork
    if (!fork) return
    const parentKey = keyOf(fork.hash) + keyOf(tip.parentHash)
    const upToParent = tip.parentHash.equals(fork.hash) ? new StateDiff() : this.rebuilt.get(parentKey)
    if (!upToParent) return
    this.rebuilt.delete(parentKey)
    upToParent.merge(diff)
    this.rebuilt.set(keyOf(fork.hash) + keyOf(tip.hash), upToParent)
  }

  /** The genesis state, from its record rather than from the flat state, which a download overwrites. */
  genesis(header: Header): StateOverlay {
    const onlyCode = { ...EMPTY_SOURCE, code: (codeHash: Hash) => this.store.state.code(codeHash) }
    if (!this.genesisDiff) {
      const state = new BlockState(onlyCode, EMPTY_TRIE_ROOT)
      state.replay(stored(this.store.blocks.changes(header), 'the genesis state'), 'after')
      verifyReplay(state, header)
      this.genesisDiff = state.diff
    }
    return new StateOverlay(onlyCode, this.genesisDiff)
  }

  isStateless(): boolean {
    return this.store.meta.find('historyHead') !== undefined
  }

  private canonical(number: number): StateSource {
    const { history, state, meta } = this.store
    return history.sourceAt(number, state, meta.get('head'))
  }

  // Commits of many blocks keep no old nodes, so a trie from before one is rebuilt from undo records.
  private recent(header: Header): StateSource | undefined {
    const oldestTrie = this.store.meta.get('oldestTrie')
    if (header.number >= oldestTrie) return this.canonical(header.number)
    const headerAt = (number: number): Header => stored(this.chain.header(number), `block ${number}`)
    const undone = (): Header[] =>
      Array.from({ length: oldestTrie - header.number }, (_, i) => headerAt(oldestTrie - i))
    return this.rebuild(this.canonical(oldestTrie), headerAt(oldestTrie), header, undone, 'before')
  }

  private rebuild(
    base: StateSource | undefined,
    from: Header,
    to: Header,
    blocks: () => Header[],
    side: 'before' | 'after',
  ): StateSource | undefined {
    if (!base) return undefined
    const key = keyOf(from.hash) + keyOf(to.hash)
    const known = this.rebuilt.get(key)
    if (known) return new StateOverlay(base, known)
    const state = new BlockState(base, from.stateRoot)
    for (const block of blocks()) {
      const changes = this.store.blocks.changes(block)
      if (!changes) return undefined
      state.replay(changes, side)
    }
    verifyReplay(state, to)
    this.rebuilt.set(key, state.diff)
    return state.source
  }
}
