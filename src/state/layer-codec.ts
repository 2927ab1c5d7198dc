// A layer as bytes: its entries, then a directory of its values, then one of its trie nodes. A reader loads a directory
// when it first needs it, and fetches entries one at a time.
import type { Bytes, Key } from '../primitives/bytes.ts'
import { holdsHex, writeHex } from '../store/hex.ts'
import type { StateDiff } from './diff.ts'

/** A transaction's entry holds its index in the block. */
export const EntryKind = { leaf: 0, code: 1, transaction: 2, node: 3 } as const
export type EntryKind = (typeof EntryKind)[keyof typeof EntryKind]

/** Most readers never need trie nodes, which are most of the entries. */
export type Directory = 'values' | 'nodes'

/** How many entries each directory has. */
export type LayerShape = Readonly<Record<Directory, number>>

export interface LayerEntry {
  readonly kind: EntryKind
  readonly owner: Key
  /** For a trie node, its path. */
  readonly key: Key
  readonly value: Bytes
}

/** An entry's fingerprint, offset and length, each of 32 bits. */
export const DIRECTORY_ENTRY_BYTES = 12

const OWNER_BYTES = 32
const HAS_OWNER = 0x80
/** Keys are hashes, so this many digits tell them apart. */
const FINGERPRINTED_NIBBLES = 16

function mix(seed: number, text: Key): number {
  let hash = seed ^ text.length
  for (let i = Math.min(text.length, FINGERPRINTED_NIBBLES) - 1; i >= 0; i--) {
    hash = Math.imul(hash ^ text.charCodeAt(i), 0x9e3779b1)
    hash ^= hash >>> 15
  }
  return hash
}

/** The salt is the database's own, so that nobody can choose keys that collide. */
export function fingerprintOf(salt: number, kind: EntryKind, owner: Key, key: Key): number {
  return mix(mix(salt + (kind << 8), owner), key)
}

const flagsOf = (kind: EntryKind, owner: Key): number => kind | (owner ? HAS_OWNER : 0)

const entryBytes = (owner: Key, key: Key, value: Bytes): number =>
  2 + (owner.length >> 1) + ((key.length + 1) >> 1) + value.length

/** `transactions` are the hashes of the block's, if the layer applies one. */
export function encodeLayer(
  { leaves, codes, nodes }: StateDiff,
  transactions: readonly Key[],
  salt: number,
): { bytes: Bytes; shape: LayerShape } {
  const index = Buffer.alloc(4)
  function forEachEntry(visit: (kind: EntryKind, owner: Key, key: Key, value: Bytes) => void): void {
    leaves.visit((owner, key, value) => visit(EntryKind.leaf, owner, key, value))
    for (const [codeHash, code] of codes) visit(EntryKind.code, '', codeHash, code)
    for (const [position, hash] of transactions.entries()) {
      index.writeUInt32BE(position)
      visit(EntryKind.transaction, '', hash, index)
    }
    nodes.visit((owner, path, node) => visit(EntryKind.node, owner, path, node))
  }

  const shape = { values: leaves.size + codes.size + transactions.length, nodes: nodes.size }
  let listAt = 0
  forEachEntry((_, owner, key, value) => {
    listAt += entryBytes(owner, key, value)
  })
  const bytes = Buffer.allocUnsafe(listAt + (shape.values + shape.nodes) * DIRECTORY_ENTRY_BYTES)
  const directory = new DataView(bytes.buffer, bytes.byteOffset)
  let at = 0
  forEachEntry((kind, owner, key, value) => {
    directory.setInt32(listAt, fingerprintOf(salt, kind, owner, key), true)
    directory.setUint32(listAt + 4, at, true)
    directory.setUint32(listAt + 8, entryBytes(owner, key, value), true)
    listAt += DIRECTORY_ENTRY_BYTES
    bytes[at++] = flagsOf(kind, owner)
    bytes[at++] = key.length
    at = writeHex(bytes, writeHex(bytes, at, owner), key)
    bytes.set(value, at)
    at += value.length
  })
  return { bytes, shape }
}

/** Where a directory lies in a layer of this length. */
export function directorySpan(
  length: number,
  shape: LayerShape,
  directory: Directory,
): [offset: number, length: number] {
  const fromEnd = directory === 'values' ? shape.values + shape.nodes : shape.nodes
  return [length - fromEnd * DIRECTORY_ENTRY_BYTES, shape[directory] * DIRECTORY_ENTRY_BYTES]
}

/** The value of the entry from `start` to `end`, if it is the one that is named. */
export function valueIn(
  bytes: Bytes,
  start: number,
  end: number,
  { kind, owner, key }: Omit<LayerEntry, 'value'>,
): Bytes | undefined {
  const keyAt = start + 2 + (owner.length >> 1)
  const isNamed =
    bytes[start] === flagsOf(kind, owner) &&
    bytes[start + 1] === key.length &&
    holdsHex(bytes, start + 2, owner) &&
    holdsHex(bytes, keyAt, key)
  return isNamed ? bytes.subarray(keyAt + ((key.length + 1) >> 1), end) : undefined
}

function decodeEntry(bytes: Bytes, start: number, end: number): LayerEntry {
  const [flags, nibbles] = [bytes[start] as number, bytes[start + 1] as number]
  const keyAt = start + 2 + (flags & HAS_OWNER ? OWNER_BYTES : 0)
  const valueAt = keyAt + ((nibbles + 1) >> 1)
  return {
    kind: (flags & ~HAS_OWNER) as EntryKind,
    owner: flags & HAS_OWNER ? bytes.toString('hex', start + 2, keyAt) : '',
    key: bytes.toString('hex', keyAt, valueAt).slice(0, nibbles),
    value: bytes.subarray(valueAt, end),
  }
}

export function forEachEntry(layer: Bytes, shape: LayerShape, visit: (entry: LayerEntry) => void): void {
  const [first] = directorySpan(layer.length, shape, 'values')
  for (let at = first; at < layer.length; at += DIRECTORY_ENTRY_BYTES) {
    const offset = layer.readUInt32LE(at + 4)
    visit(decodeEntry(layer, offset, offset + layer.readUInt32LE(at + 8)))
  }
}
