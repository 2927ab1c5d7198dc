import type { Bytes, Hash } from '../primitives/bytes.ts'
import { DecodeError, RlpReader, readList } from '../primitives/rlp-decode.ts'
import { encoded, encodeRlp, LIST_BASE, STRING_BASE } from '../primitives/rlp-encode.ts'
import { KeelsonError } from '../runtime/errors.ts'

/** Nibbles as hex digits, so that a `Key` is a path too. */
export type Path = string

/** How a parent names a child: by its 32-byte hash or, if it is shorter than that, by its encoding. */
export type NodeRef = Bytes

export type TrieNode =
  | { readonly kind: 'leaf'; readonly path: Path; readonly value: Bytes }
  | { readonly kind: 'extension'; readonly path: Path; readonly child: NodeRef }
  // A branch stays encoded: most updates replace one hash in it, and splitting it would cost more than that.
  | { readonly kind: 'branch'; readonly encoding: Bytes }

/** A store may find nodes by either name. `toward` is a key that the caller is following, which may be the node's. */
export interface NodeReader {
  get(path: Path, hash: Hash, toward?: Path): Bytes | undefined
}

export const HASH_BYTES = 32
export const HASH_PREFIX = STRING_BASE + HASH_BYTES
/** A branch has sixteen children, then the value of the key that ends there. */
export const VALUE_SLOT = 16
export const BRANCH_SLOTS = 17

const LEAF_FLAG = 2

/** The hex-prefix form, which snap/1 also uses to name nodes. */
export function encodePath(path: Path, flag = 0): Bytes {
  return Buffer.from(path.length % 2 === 1 ? `${flag + 1}${path}` : `${flag}0${path}`, 'hex')
}

export function decodePath(compact: Bytes): Path {
  return compact.toString('hex').slice(((compact[0] ?? 0) >> 4) % 2 === 1 ? 1 : 2)
}

export function encodeNode(node: TrieNode): Bytes {
  if (node.kind === 'branch') return node.encoding
  if (node.kind === 'leaf') return encodeRlp([encodePath(node.path, LEAF_FLAG), node.value])
  return encodeRlp([encodePath(node.path), node.child.length === HASH_BYTES ? node.child : encoded(node.child)])
}

const readRef = (reader: RlpReader): NodeRef => (reader.nextIsList ? reader.raw() : reader.hash())

export function decodeNode(encoding: Bytes): TrieNode {
  const probe = readList(encoding)
  probe.skip()
  probe.skip()
  if (probe.hasMore) return { kind: 'branch', encoding }
  const fields = readList(encoding)
  const compact = fields.bytes()
  const flag = (compact[0] ?? 0xff) >> 4
  // An extension that took no nibble could be nested without end.
  if (flag > 3 || (flag === 0 && compact.length === 1)) throw new DecodeError('trie node has a bad path')
  const path = decodePath(compact)
  return flag >= LEAF_FLAG
    ? { kind: 'leaf', path, value: fields.bytes() }
    : { kind: 'extension', path, child: readRef(fields) }
}

/** Cheaper than decoding it. False for no bytes. */
export function isLeafNode(encoding: Bytes): boolean {
  if (encoding.length === 0) return false
  const fields = readList(encoding)
  if (fields.nextIsList) return false
  const first = fields.bytes()
  fields.skip()
  return !fields.hasMore && (first[0] ?? 0) >> 4 >= LEAF_FLAG
}

/** Where each of a branch's slots starts, and then where the last one ends. */
export function slotOffsets(branch: Bytes): number[] {
  const offsets = new Array<number>(BRANCH_SLOTS + 1)
  let at = readList(branch).position
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    offsets[slot] = at
    at = endOfSlot(branch, at)
  }
  if (at !== branch.length) throw new DecodeError('trie branch does not have 17 items')
  offsets[BRANCH_SLOTS] = at
  return offsets
}

/** Nearly every slot is a hash or empty, and its first byte says which. */
function endOfSlot(branch: Bytes, at: number): number {
  if (branch[at] === HASH_PREFIX) return at + 1 + HASH_BYTES
  return isEmptySlot(branch, at) ? at + 1 : at + new RlpReader(branch, at).raw().length
}

export function isEmptySlot(branch: Bytes, offset: number): boolean {
  return branch[offset] === STRING_BASE
}

export function childAt(branch: Bytes, offset: number): NodeRef | undefined {
  return isEmptySlot(branch, offset) ? undefined : readRef(new RlpReader(branch, offset))
}

export function valueAt(branch: Bytes, offset: number): Bytes | undefined {
  return isEmptySlot(branch, offset) ? undefined : new RlpReader(branch, offset).bytes()
}

/** In key order. */
export function childrenOf(node: TrieNode, at: Path): { path: Path; ref: NodeRef }[] {
  if (node.kind === 'leaf') return []
  if (node.kind === 'extension') return [{ path: at + node.path, ref: node.child }]
  const offsets = slotOffsets(node.encoding)
  const children: { path: Path; ref: NodeRef }[] = []
  for (let slot = 0; slot < VALUE_SLOT; slot++) {
    const ref = childAt(node.encoding, offsets[slot] as number)
    if (ref) children.push({ path: at + slot.toString(16), ref })
  }
  return children
}

export const EMPTY_BRANCH: Bytes = Buffer.alloc(1 + BRANCH_SLOTS, STRING_BASE).fill(LIST_BASE + BRANCH_SLOTS, 0, 1)

/** The slot that a key takes in a branch at this depth. */
export function slotOf(key: Path, depth: number): number {
  if (depth === key.length) return VALUE_SLOT
  const digit = key.charCodeAt(depth)
  return digit - (digit < 0x61 ? 0x30 : 0x57)
}

export function resolve(nodes: NodeReader, path: Path, ref: NodeRef, toward?: Path): Bytes {
  const encoding = ref.length === HASH_BYTES ? nodes.get(path, ref, toward) : ref
  if (!encoding) throw new KeelsonError('MISSING_TRIE_NODE', `the trie node at path 0x${path} is missing`)
  return encoding
}
