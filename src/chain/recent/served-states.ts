import { type Bytes, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { LruCache } from '../../runtime/lru.ts'
import { MiB } from '../../runtime/units.ts'
import { BlockState } from '../../state/block-state.ts'
import { EntryKind, forEachEntry } from '../../state/layer-codec.ts'
import type { Layer } from '../../state/layer-tree.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { stored } from '../stored/meta.ts'
import type { ChainReader } from '../types.ts'
import { RECENT_STATES } from './flush-policy.ts'
import type { RecentChain } from './recent-chain.ts'
import { replay, routeTo } from './route.ts'

type NodesByHash = Map<Key, Bytes>
type Blocks = Pick<ChainReader, 'head' | 'header' | 'oldestState' | 'changes'>

/** Holds every layer's nodes on chains several times busier than those that still use fast sync. */
const NODE_CACHE_BYTES = 256 * MiB
const NODE_BYTES = 700

function addNode(nodes: NodesByHash, node: Bytes): void {
  if (node.length > 0) nodes.set(keyOf(keccak256(node)), node)
}

/** Finds recent canonical states by their roots, and their trie nodes by hash, as syncing peers ask for them. */
export class ServedStates {
  private readonly store: ChainStore
  private readonly recent: RecentChain
  private readonly chain: Blocks
  /** By the ID of a layer, or by the blocks that a replay led between. */
  private readonly nodes = new LruCache<number | Key, NodesByHash>(
    NODE_CACHE_BYTES,
    ({ size }) => (size + 1) * NODE_BYTES,
  )
  private window: { head: Hash; newestFirst: Header[] } | undefined
  private searched: { head: Hash; version: number; maps: NodesByHash[] } | undefined

  constructor(store: ChainStore, recent: RecentChain, chain: Blocks) {
    this.store = store
    this.recent = recent
    this.chain = chain
  }

  blockWithRoot(root: Hash): Header | undefined {
    return this.recentHeaders().find(({ stateRoot }) => stateRoot.equals(root))
  }

  nodeByHash(hash: Hash): Bytes | undefined {
    const { state } = this.store
    if (!state.nodeIndex.enabled) return undefined
    const place = state.nodeIndex.locate(hash)
    if (place) return state.node(place.owner, place.path)
    const [head, { version }] = [this.chain.head().hash, this.recent]
    if (this.searched?.version !== version || !this.searched.head.equals(head))
      this.searched = { head, version, maps: this.nodesBeyondTables() }
    const key = keyOf(hash)
    return this.searched.maps.find((nodes) => nodes.has(key))?.get(key)
  }

  private recentHeaders(): Header[] {
    const head = this.chain.head()
    if (!this.window?.head.equals(head.hash)) {
      const length = 1 + Math.min(RECENT_STATES, head.number - this.chain.oldestState())
      const newestFirst = Array.from({ length }, (_, i) =>
        stored(this.chain.header(head.number - i), `block ${head.number - i}`),
      )
      this.window = { head: head.hash, newestFirst }
    }
    return this.window.newestFirst
  }

  /** Those of the layers that lead to the head, and of recent states from before the tables', as far as they fit. */
  private nodesBeyondTables(): NodesByHash[] {
    const head = this.recent.head?.layer
    const sources = (head?.trail.slice(1, head.depth + 1) ?? []).map((layer) => () => this.nodesOf(layer))
    const maps: NodesByHash[] = []
    let bytes = 0
    for (const source of [...sources.reverse(), () => this.nodesBeforeTables()]) {
      if (bytes > NODE_CACHE_BYTES) break
      maps.push(source())
      bytes += (maps.at(-1) as NodesByHash).size * NODE_BYTES
    }
    return maps
  }

  private nodesOf({ id, position, length, shape }: Layer): NodesByHash {
    return this.cached(id, (nodes) =>
      forEachEntry(this.store.journal.read(position, length), shape, ({ kind, value }) => {
        if (kind === EntryKind.node) addNode(nodes, value)
      }),
    )
  }

  private nodesBeforeTables(): NodesByHash {
    const { root } = this.recent.layers
    const oldest = this.recentHeaders().at(-1) as Header
    // After a deep reorg, the branch that the tables are on may have expired.
    const isReachable = (this.recent.head?.junction ?? root.block.number) >= this.chain.oldestState()
    if (oldest.number >= root.block.number || !isReachable) return new Map()
    return this.cached(keyOf(root.block.hash) + keyOf(oldest.hash), (nodes) => {
      const { steps } = routeTo(this.chain, oldest, root, (block) => (block.equals(root.block.hash) ? root : undefined))
      const state = new BlockState(this.store.state, this.store.state.storedRoot())
      const seen = new WeakSet<Bytes>()
      for (const step of steps) {
        if (nodes.size * NODE_BYTES > NODE_CACHE_BYTES || !replay(this.chain, state, step)) break
        state.root()
        state.diff.nodes.visit((_owner, _path, node) => {
          if (!seen.has(node)) addNode(nodes, node)
          seen.add(node)
        })
      }
    })
  }

  private cached(key: number | Key, collect: (nodes: NodesByHash) => void): NodesByHash {
    let nodes = this.nodes.get(key)
    if (!nodes) {
      nodes = new Map()
      collect(nodes)
      this.nodes.set(key, nodes)
    }
    return nodes
  }
}
