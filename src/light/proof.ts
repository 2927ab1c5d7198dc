import { PeerFault } from '../p2p/disconnect.ts'
import { type Bytes, copyOf, type Hash, type Key } from '../primitives/bytes.ts'
import { codeOf } from '../runtime/errors.ts'
import { type Lookup, lookUp } from '../trie/lookup.ts'
import type { NodeReader } from '../trie/node.ts'
import { nodesByHash } from '../trie/range-proof.ts'

export interface TrieKey {
  readonly root: Hash
  readonly key: Key
}

export function lie(what: string): PeerFault {
  return new PeerFault('misbehaved', 'FALSE_REPLY', `it sent ${what}`)
}

/** Undefined if a node on the way is missing. */
export function tryLookUp(nodes: NodeReader, { root, key }: TrieKey): Lookup | undefined {
  try {
    return lookUp(nodes, root, key)
  } catch (error) {
    if (codeOf(error) === 'MISSING_TRIE_NODE') return undefined
    throw error
  }
}

/** What the nodes prove of each key. With no nodes the peer lacks the trie, which says nothing of any value. */
export function checkProofs(nodes: readonly Bytes[], keys: readonly TrieKey[]): Lookup[] | undefined {
  if (nodes.length === 0) return undefined
  const reader = nodesByHash(nodes.map(copyOf))
  return keys.map((key) => {
    const lookup = tryLookUp(reader, key)
    if (!lookup) throw lie('a proof that does not lead from its root')
    return lookup
  })
}
