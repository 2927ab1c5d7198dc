import { Buffer } from 'node:buffer'
import type { Bytes, Hash, Key } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256, keccak256Each } from '../primitives/keccak.ts'
import { encodeRlp, LIST_BASE, prefixLength, STRING_BASE, writePrefix } from '../primitives/rlp-encode.ts'
import {
  BRANCH_SLOTS,
  childAt,
  decodeNode,
  EMPTY_BRANCH,
  encodeNode,
  HASH_BYTES,
  HASH_PREFIX,
  isEmptySlot,
  type NodeReader,
  type NodeRef,
  type Path,
  resolve,
  slotOf,
  slotOffsets,
  type TrieNode,
  VALUE_SLOT,
  valueAt,
} from './node.ts'

/** Each node that an update reads is deleted, and each one that it makes is then put. */
export interface NodeStore extends NodeReader {
  put(path: Path, encoding: Bytes): void
  delete(path: Path): void
}

export interface TrieUpdate {
  readonly key: Key
  /** Undefined deletes the key. */
  readonly value: Bytes | undefined
}

/** Sorted, and all under the path of the node that they are applied to. */
type Updates = readonly TrieUpdate[]

/** A branch's slots that are being replaced. Null empties a slot, and undefined leaves it. */
type Replacements = (TrieNode | null | undefined)[]

const NIBBLES = '0123456789abcdef'
const NO_CHILD = Buffer.of(STRING_BASE)

const byKey = (a: TrieUpdate, b: TrieUpdate): number => (a.key < b.key ? -1 : 1)

/**
 * Applies updates with distinct keys in one pass and returns the new root. Each changed node is read and hashed once,
 * and no node outlives the call, so there is no tree of objects to cache or to copy.
 */
export function updateTrie(nodes: NodeStore, root: Hash, updates: readonly TrieUpdate[]): Hash {
  if (updates.length === 0) return root
  const before = root.equals(EMPTY_TRIE_ROOT) ? null : take(nodes, '', root, updates[0]?.key)
  const after = update(nodes, before, '', updates.toSorted(byKey))
  if (!after) return EMPTY_TRIE_ROOT
  const encoding = encodeNode(after)
  nodes.put('', encoding)
  return keccak256(encoding)
}

/** Stores the subtrie that holds just these sorted entries under a path. Undefined if there are none. */
export function buildSubtrie(nodes: NodeStore, at: Path, entries: Updates): NodeRef | undefined {
  const node = build(nodes, at, entries)
  return node ? store(nodes, at, node) : undefined
}

function take(nodes: NodeStore, path: Path, ref: NodeRef, toward?: Key): TrieNode {
  const node = decodeNode(resolve(nodes, path, ref, toward))
  if (ref.length === HASH_BYTES) nodes.delete(path)
  return node
}

function store(nodes: NodeStore, path: Path, node: TrieNode): NodeRef {
  const encoding = encodeNode(node)
  if (encoding.length < HASH_BYTES) return encoding
  nodes.put(path, encoding)
  return keccak256(encoding)
}

/** The result is not stored yet, because its parent may collapse into it and so change its path. */
function update(nodes: NodeStore, node: TrieNode | null, at: Path, updates: Updates): TrieNode | null {
  if (!node) return build(nodes, at, updates)
  if (node.kind === 'branch') return updateBranch(nodes, node.encoding, at, updates, new Array(BRANCH_SLOTS))
  if (node.kind === 'extension') return updateExtension(nodes, node.path, node.child, at, updates)
  const key = at + node.path
  if (updates.some((other) => other.key === key)) return build(nodes, at, updates)
  return build(nodes, at, [...updates, { key, value: node.value }].sort(byKey))
}

function commonPrefix(a: Path, b: Path, known: number): Path {
  let length = known
  while (length < a.length && a.charCodeAt(length) === b.charCodeAt(length)) length++
  return a.slice(0, length)
}

function sharedPath(updates: Updates, at: Path): Path {
  return commonPrefix((updates[0] as TrieUpdate).key, (updates.at(-1) as TrieUpdate).key, at.length)
}

function build(nodes: NodeStore, at: Path, updates: Updates): TrieNode | null {
  const inserts = updates.filter(({ value }) => value)
  const [first] = inserts
  if (!first?.value) return null
  if (inserts.length === 1) return { kind: 'leaf', path: first.key.slice(at.length), value: first.value }
  const fork = sharedPath(inserts, at)
  return lift(nodes, updateBranch(nodes, EMPTY_BRANCH, fork, inserts, new Array(BRANCH_SLOTS)), fork, at)
}

function updateExtension(nodes: NodeStore, path: Path, child: NodeRef, at: Path, all: Updates): TrieNode | null {
  const end = at + path
  const updates = all.filter(({ key, value }) => value || key.startsWith(end))
  if (updates.length === 0) return { kind: 'extension', path, child }
  const fork = commonPrefix(end, sharedPath(updates, at), at.length)
  if (fork === end) return lift(nodes, update(nodes, take(nodes, end, child), end, updates), end, at)

  // A new key leaves the extension part of the way along, so a branch goes in there.
  const slot = slotOf(end, fork.length)
  const rest = end.slice(fork.length + 1)
  const replacements: Replacements = new Array(BRANCH_SLOTS)
  let branch = EMPTY_BRANCH
  if (rest) replacements[slot] = { kind: 'extension', path: rest, child }
  else branch = splice(branch, slotOffsets(branch), Object.assign(new Array(BRANCH_SLOTS), { [slot]: child }))
  return lift(nodes, updateBranch(nodes, branch, fork, updates, replacements), fork, at)
}

const slotPath = (at: Path, slot: number): Path => at + (NIBBLES[slot] ?? '')

/** A branch's own value is handled as a leaf with an empty path. */
function takeSlot(
  nodes: NodeStore,
  branch: Bytes,
  offset: number,
  at: Path,
  slot: number,
  toward?: Key,
): TrieNode | null {
  if (slot === VALUE_SLOT) {
    const value = valueAt(branch, offset)
    return value ? { kind: 'leaf', path: '', value } : null
  }
  const child = childAt(branch, offset)
  return child ? take(nodes, slotPath(at, slot), child, toward) : null
}

function updateBranch(
  nodes: NodeStore,
  branch: Bytes,
  at: Path,
  updates: Updates,
  replacements: Replacements,
): TrieNode | null {
  const offsets = slotOffsets(branch)
  const current = (slot: number, toward?: Key): TrieNode | null =>
    replacements[slot] ?? takeSlot(nodes, branch, offsets[slot] as number, at, slot, toward)

  for (let start = 0, end = 0; start < updates.length; start = end) {
    const { key } = updates[start] as TrieUpdate
    const slot = slotOf(key, at.length)
    while (end < updates.length && slotOf((updates[end] as TrieUpdate).key, at.length) === slot) end++
    replacements[slot] = update(nodes, current(slot, key), slotPath(at, slot), updates.slice(start, end))
  }

  let occupied = 0
  let last = 0
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const replacement = replacements[slot]
    if (replacement === undefined ? isEmptySlot(branch, offsets[slot] as number) : replacement === null) continue
    occupied++
    last = slot
  }
  if (occupied === 0) return null
  if (occupied === 1) return lift(nodes, current(last), slotPath(at, last), at)

  return { kind: 'branch', encoding: splice(branch, offsets, storeChildren(nodes, at, replacements)) }
}

/** What each replaced slot is to hold. Siblings are hashed together, which is faster. */
function storeChildren(nodes: NodeStore, at: Path, replacements: Replacements): (Bytes | undefined)[] {
  const items: (Bytes | undefined)[] = new Array(BRANCH_SLOTS)
  const hashedSlots: number[] = []
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const node = replacements[slot]
    if (node === null) items[slot] = NO_CHILD
    else if (node?.kind === 'leaf' && slot === VALUE_SLOT) items[slot] = encodeRlp(node.value)
    else if (node) {
      const encoding = encodeNode(node)
      items[slot] = encoding
      if (encoding.length < HASH_BYTES) continue
      nodes.put(slotPath(at, slot), encoding)
      hashedSlots.push(slot)
    }
  }
  const hashes = keccak256Each(hashedSlots.map((slot) => items[slot] as Bytes))
  for (let index = 0; index < hashes.length; index++) items[hashedSlots[index] as number] = hashes[index]
  return items
}

/** Moves a node from the path `from` up to its prefix `to`, over nibbles where nothing else branches off. */
function lift(nodes: NodeStore, node: TrieNode | null, from: Path, to: Path): TrieNode | null {
  if (!node || from.length === to.length) return node
  const skipped = from.slice(to.length)
  if (node.kind === 'branch') return { kind: 'extension', path: skipped, child: store(nodes, from, node) }
  return { ...node, path: skipped + node.path }
}

const isHash = (item: Bytes, slot: number): boolean => item.length === HASH_BYTES && slot !== VALUE_SLOT

/** The usual case, in which each new hash takes the place of an old one and nothing moves. */
function patch(branch: Bytes, offsets: readonly number[], items: readonly (Bytes | undefined)[]): Bytes | undefined {
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const item = items[slot]
    if (item && !(isHash(item, slot) && branch[offsets[slot] as number] === HASH_PREFIX)) return undefined
  }
  const out = Buffer.allocUnsafe(branch.length)
  out.set(branch)
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const item = items[slot]
    if (item) out.set(item, (offsets[slot] as number) + 1)
  }
  return out
}

/** A copy of an encoded branch with some slots replaced, each by a hash or by an encoded item. */
function splice(branch: Bytes, offsets: readonly number[], items: readonly (Bytes | undefined)[]): Bytes {
  const patched = patch(branch, offsets, items)
  if (patched) return patched
  let payload = 0
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const item = items[slot]
    if (item) payload += item.length + (isHash(item, slot) ? 1 : 0)
    else payload += (offsets[slot + 1] as number) - (offsets[slot] as number)
  }
  const out = Buffer.allocUnsafe(prefixLength(payload) + payload)
  let written = writePrefix(out, 0, LIST_BASE, payload)
  let read = offsets[0] as number
  for (let slot = 0; slot < BRANCH_SLOTS; slot++) {
    const item = items[slot]
    if (!item) continue
    written += branch.copy(out, written, read, offsets[slot])
    read = offsets[slot + 1] as number
    if (isHash(item, slot)) out[written++] = HASH_PREFIX
    out.set(item, written)
    written += item.length
  }
  branch.copy(out, written, read)
  return out
}
