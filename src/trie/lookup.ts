import type { Bytes, Hash, Key } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import {
  childAt,
  decodeNode,
  HASH_BYTES,
  type NodeReader,
  type NodeRef,
  resolve,
  slotOf,
  slotOffsets,
  VALUE_SLOT,
  valueAt,
} from './node.ts'

export interface Lookup {
  readonly value: Bytes | undefined
  /** The nodes on the way from the root, which prove the value or its absence. */
  readonly proof: Bytes[]
}

/** Throws `MISSING_TRIE_NODE` rather than guess, so over nodes found by their hash it verifies a proof. */
export function lookUp(nodes: NodeReader, root: Hash, key: Key): Lookup {
  const proof: Bytes[] = []
  let ref: NodeRef | undefined = root.equals(EMPTY_TRIE_ROOT) ? undefined : root
  let depth = 0
  while (ref) {
    const encoding = resolve(nodes, key.slice(0, depth), ref, key)
    if (ref.length === HASH_BYTES) proof.push(encoding)
    const node = decodeNode(encoding)
    if (node.kind === 'leaf') return { value: key.slice(depth) === node.path ? node.value : undefined, proof }
    if (node.kind === 'extension') {
      ref = key.startsWith(node.path, depth) ? node.child : undefined
      depth += node.path.length
    } else {
      const slot = slotOf(key, depth++)
      const offset = slotOffsets(encoding)[slot] as number
      if (slot === VALUE_SLOT) return { value: valueAt(encoding, offset), proof }
      ref = childAt(encoding, offset)
    }
  }
  return { value: undefined, proof }
}
