import { type Bytes, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { lookUp } from './lookup.ts'
import { childrenOf, decodeNode, type NodeReader, type NodeRef, type Path, resolve } from './node.ts'
import { rootOf, subtrieRef } from './roots.ts'

export interface Leaf {
  readonly key: Key
  readonly value: Bytes
}

export const FIRST_KEY: Key = '0'.repeat(64)
export const LAST_KEY: Key = 'f'.repeat(64)

/** Undefined after the last key. */
export function keyAfter(key: Key): Key | undefined {
  return key === LAST_KEY ? undefined : (BigInt(`0x${key}`) + 1n).toString(16).padStart(64, '0')
}

const badRange = (why: string): KeelsonError => new KeelsonError('BAD_RANGE_PROOF', `the range ${why}`)

/** Reads nodes from a proof. */
export function nodesByHash(proof: readonly Bytes[]): NodeReader {
  const nodes = new Map(proof.map((node) => [keyOf(keccak256(node)), node]))
  return { get: (_path, hash) => nodes.get(keyOf(hash)) }
}

/** The nodes on the way to both ends of a range, each once. */
export function proveRange(nodes: NodeReader, root: Hash, origin: Key, last: Key | undefined): Bytes[] {
  const proof = lookUp(nodes, root, origin).proof
  const right = last === undefined ? [] : lookUp(nodes, root, last).proof
  return [...proof, ...right.filter((node) => !proof.some((other) => other.equals(node)))]
}

/**
 * Checks that `leaves` are all that a trie with 32-byte keys holds from `origin` to the last of them, or to its end if
 * there are none, and says whether it holds more. With no proof they must be the whole trie. Throws `BAD_RANGE_PROOF`,
 * `MISSING_TRIE_NODE` or `MALFORMED`.
 */
export function verifyRange(
  root: Hash,
  origin: Key,
  leaves: readonly Leaf[],
  proof: readonly Bytes[],
): { hasMore: boolean } {
  for (const [index, { key, value }] of leaves.entries()) {
    if (value.length === 0) throw badRange('has an empty value')
    if (index === 0 ? key < origin : key <= (leaves[index - 1] as Leaf).key) throw badRange('is out of order')
  }
  if (proof.length === 0 || root.equals(EMPTY_TRIE_ROOT)) {
    if (!rootOf(leaves).equals(root)) throw badRange('has no proof, and is not the whole trie')
    return { hasMore: false }
  }
  const range = { nodes: nodesByHash(proof), first: origin, last: leaves.at(-1)?.key ?? LAST_KEY, hasMore: false }
  compare(range, root, '', leaves)
  return { hasMore: range.hasMore }
}

interface Range {
  readonly nodes: NodeReader
  readonly first: Key
  readonly last: Key
  hasMore: boolean
}

/**
 * Compares the trie under one path with the leaves under it. A subtrie outside the range needs no look, one inside is
 * rebuilt from its leaves, and one that an end of the range passes through is opened with the proof.
 */
function compare(range: Range, ref: NodeRef, at: Path, leaves: readonly Leaf[]): void {
  const [lowest, highest] = [at.padEnd(64, '0'), at.padEnd(64, 'f')]
  if (lowest > range.last) range.hasMore = true
  if (lowest > range.last || highest < range.first) return
  if (lowest >= range.first && highest <= range.last) {
    if (!subtrieRef(at, leaves)?.equals(ref)) throw badRange('does not match the root')
    return
  }

  const node = decodeNode(resolve(range.nodes, at, ref))
  if (node.kind === 'leaf') {
    const key = at + node.path
    if (key > range.last) range.hasMore = true
    const expected = key >= range.first && key <= range.last ? [node.value] : []
    const matches =
      leaves.length === expected.length && leaves.every((leaf) => leaf.key === key && leaf.value.equals(node.value))
    if (!matches) throw badRange('does not match the root')
    return
  }
  let placed = 0
  for (const child of childrenOf(node, at)) {
    const start = placed
    while (leaves[placed]?.key.startsWith(child.path)) placed++
    compare(range, child.ref, child.path, leaves.slice(start, placed))
  }
  if (placed < leaves.length) throw badRange('has a key that the trie lacks')
}
