import { type Bytes, type Hash, keyOf } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import type { NodeRef, Path } from './node.ts'
import { buildSubtrie, type NodeStore, type TrieUpdate, updateTrie } from './update.ts'

const DISCARD: NodeStore = { get: () => undefined, put() {}, delete() {} }

/** The root of a trie that holds just these entries. */
export function rootOf(entries: readonly TrieUpdate[]): Hash {
  return updateTrie(DISCARD, EMPTY_TRIE_ROOT, entries)
}

/** How a parent would name the subtrie that holds just these sorted entries under a path. */
export function subtrieRef(at: Path, entries: readonly TrieUpdate[]): NodeRef | undefined {
  return buildSubtrie(DISCARD, at, entries)
}

/** The root of a trie keyed by position, as transactions, receipts and withdrawals have. */
export function listRoot(items: readonly Bytes[]): Hash {
  return rootOf(items.map((value, index) => ({ key: keyOf(encodeRlp(index)), value })))
}
