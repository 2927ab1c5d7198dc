import { type Bytes, type Key, keyOf } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import type { NodeStore } from '../../src/trie/update.ts'

/** Trie nodes found by their hash, so that any number of tries can share it. Nothing is ever dropped. */
export function hashedNodes(initial: readonly Bytes[] = []): NodeStore {
  const nodes = new Map<Key, Bytes>()
  const add = (node: Bytes): void => void nodes.set(keyOf(keccak256(node)), node)
  for (const node of initial) add(node)
  return { get: (_path, hash) => nodes.get(keyOf(hash)), put: (_path, node) => add(node), delete() {} }
}
