import { type Bytes, type Hash, type Key, keyOf, trimLeadingZeros } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { LruCache } from '../runtime/lru.ts'
import { MiB } from '../runtime/units.ts'
import { BlockState } from '../state/block-state.ts'
import { packAccount } from '../state/changes.ts'
import type { FlatEntry } from '../state/flat-state.ts'
import { StateOverlay } from '../state/overlay.ts'
import { hashedKey } from '../state/source.ts'
import { sortedKeys } from '../store/sorted-writes.ts'
import type { ChainStore } from './chain-store.ts'
import { stored } from './meta.ts'
import { type PastStates, RECENT_STATES } from './past-states.ts'
import type { ChainReader, ServedState } from './types.ts'

/** What blocks after some state overwrote, by owner as in `ServedState.entries`, sorted. An empty value was absent. */
type Overwritten = Map<Key, FlatEntry[]>

/** Peers that sync at one time share very few pivots. */
const OVERWRITTEN_CACHE_STATES = 4
/** Holds 128 blocks' nodes on chains several times busier than those that still use fast sync. */
const OLD_NODES_BYTES = 256 * MiB
const OLD_NODE_BYTES = 700

/** Merges two sorted lists. `older` wins, and its empty values hide an entry. */
function* overlaid(current: Iterable<FlatEntry>, older: readonly FlatEntry[], origin: Key): Iterable<FlatEntry> {
  let next = older.findIndex(({ key }) => key >= origin)
  if (next < 0) next = older.length
  for (const entry of current) {
    let hidden = false
    for (let old = older[next]; old && old.key <= entry.key; old = older[++next]) {
      hidden = old.key === entry.key
      if (old.value.length > 0) yield old
    }
    if (!hidden) yield entry
  }
  yield* older.slice(next).filter(({ value }) => value.length > 0)
}

/** The recent canonical states, in the forms that syncing peers ask for. */
export class ServedStates {
  private readonly store: ChainStore
  private readonly chain: Pick<ChainReader, 'head' | 'header'>
  private readonly states: PastStates
  /** By the state's block and the head. */
  private readonly overwritten = new LruCache<Key, Overwritten>(OVERWRITTEN_CACHE_STATES)
  /** For each block, by its hash: the trie nodes of its parent's state that it replaced, by their hashes. */
  private readonly oldNodes = new LruCache<Key, Map<Key, Bytes>>(
    OLD_NODES_BYTES,
    (nodes) => (nodes.size + 1) * OLD_NODE_BYTES,
  )
  private recent: { head: Hash; headers: Header[]; oldNodes?: Map<Key, Bytes>[] } | undefined

  constructor(store: ChainStore, chain: Pick<ChainReader, 'head' | 'header'>, states: PastStates) {
    this.store = store
    this.chain = chain
    this.states = states
  }

  byRoot(root: Hash): ServedState | undefined {
    if (this.states.isStateless()) return undefined
    const { headers } = this.recentBlocks()
    const depth = headers.findIndex(({ stateRoot }) => stateRoot.equals(root))
    const source = depth < 0 ? undefined : this.states.findWithTrie(headers[depth] as Header)
    if (!source) return undefined
    const entries = (owner: Key, origin: Key): Iterable<FlatEntry> =>
      overlaid(
        this.store.state.entries(owner, origin),
        this.overwrittenBy(headers.slice(0, depth)).get(owner) ?? [],
        origin,
      )
    return { source, entries }
  }

  byHash(hash: Hash): Bytes | undefined {
    const { state } = this.store
    if (this.states.isStateless() || !state.nodeIndex.enabled) return undefined
    const place = state.nodeIndex.locate(hash)
    if (place) return state.node(place.owner, place.path)
    const recent = this.recentBlocks()
    recent.oldNodes ??= this.collectOldNodes(recent.headers)
    const key = keyOf(hash)
    return recent.oldNodes.find((nodes) => nodes.has(key))?.get(key)
  }

  /** Newest first. */
  private recentBlocks(): NonNullable<ServedStates['recent']> {
    const head = this.chain.head()
    if (!this.recent?.head.equals(head.hash)) {
      const length = 1 + Math.min(RECENT_STATES, head.number - this.store.meta.get('oldestState'))
      const headers = Array.from({ length }, (_, i) =>
        stored(this.chain.header(head.number - i), `block ${head.number - i}`),
      )
      this.recent = { head: head.hash, headers }
    }
    return this.recent
  }

  private overwrittenBy(newestFirst: readonly Header[]): Overwritten {
    const cacheKey = [newestFirst[0], newestFirst.at(-1)].map((header) => header && keyOf(header.hash)).join()
    const cached = this.overwritten.get(cacheKey)
    if (cached) return cached
    const owners = new Map<Key, Map<Key, Bytes>>()
    const set = (owner: Key, key: Key, value: Bytes): void =>
      void owners.set(owner, (owners.get(owner) ?? new Map()).set(key, value))
    for (const header of newestFirst) {
      for (const { address, before, slots } of stored(
        this.store.blocks.changes(header),
        `the undo record of block ${header.number}`,
      )) {
        const account = hashedKey(address)
        set('', account, packAccount(before))
        for (const slot of slots) set(account, keyOf(slot.slotHash), trimLeadingZeros(slot.before))
      }
    }
    const sorted = (values: Map<Key, Bytes>): FlatEntry[] =>
      sortedKeys(values).map((key) => ({ key, value: values.get(key) as Bytes }))
    const overwritten = new Map(Array.from(owners, ([owner, values]) => [owner, sorted(values)]))
    this.overwritten.set(cacheKey, overwritten)
    return overwritten
  }

  /** Undoes the newest blocks in memory, as far back as the last whose nodes are known already. */
  private collectOldNodes(newestFirst: readonly Header[]): Map<Key, Bytes>[] {
    const blocks = newestFirst.slice(0, -1)
    const undone = new StateOverlay(this.store.state)
    for (const header of blocks) {
      if (this.oldNodes.has(keyOf(header.hash)) || undone.diff.bytes > OLD_NODES_BYTES) break
      const state = new BlockState(undone, header.stateRoot)
      state.replay(stored(this.store.blocks.changes(header), `the undo record of block ${header.number}`), 'before')
      state.root()
      undone.diff.merge(state.diff)
      const nodes = new Map<Key, Bytes>()
      state.diff.nodes.forEachInOrder((_owner, _path, node) => {
        if (node.length > 0) nodes.set(keyOf(keccak256(node)), node)
      })
      this.oldNodes.set(keyOf(header.hash), nodes)
    }
    return blocks.flatMap((header) => this.oldNodes.get(keyOf(header.hash)) ?? [])
  }
}
