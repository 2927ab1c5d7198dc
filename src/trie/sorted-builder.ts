import type { Bytes, Hash, Key } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import type { Path } from './node.ts'
import { type NodeStore, type TrieUpdate, updateTrie } from './update.ts'

const BATCH_KEYS = 1024

/** Builds a trie of any size from keys in rising order. It holds only the nodes above the last key, which may still change. */
export class SortedTrieBuilder {
  private readonly emit: (path: Path, encoding: Bytes) => void
  private readonly unfinished = new Map<Path, Bytes>()
  private batch: TrieUpdate[] = []
  private root = EMPTY_TRIE_ROOT

  /** @param emit is given each node once, in its final form */
  constructor(emit: (path: Path, encoding: Bytes) => void) {
    this.emit = emit
  }

  add(key: Key, value: Bytes): void {
    if (this.batch.push({ key, value }) === BATCH_KEYS) this.applyBatch(key)
  }

  /** Gives the root. */
  finish(): Hash {
    this.applyBatch(undefined)
    return this.root
  }

  private applyBatch(lastKey: Key | undefined): void {
    const { unfinished } = this
    const nodes: NodeStore = {
      get: (path) => unfinished.get(path),
      put: (path, encoding) => unfinished.set(path, encoding),
      delete: (path) => unfinished.delete(path),
    }
    this.root = updateTrie(nodes, this.root, this.batch)
    this.batch = []
    for (const [path, encoding] of unfinished) {
      if (lastKey?.startsWith(path)) continue
      this.emit(path, encoding)
      unfinished.delete(path)
    }
  }
}
