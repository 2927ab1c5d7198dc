import { type Bytes, fromKey, type Key, keyOf } from '../../primitives/bytes.ts'
import { type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { FIRST_KEY, LAST_KEY } from '../../trie/range-proof.ts'

/** A stretch of keys that is still to be downloaded. */
export interface Stretch {
  /** Undefined once it is done. */
  next: Key | undefined
  readonly last: Key
}

/** Where the range download stands. It only saves work: healing would make up for anything that it got wrong. */
export interface Cursors {
  readonly accounts: Stretch[]
  /** For each storage trie that took more than one reply, until the account cursor has passed it. */
  readonly largeStorage: Map<Key, Stretch[]>
}

/** Enough to keep that many peers busy. */
export const MAX_STRETCHES = 16

const KEY_SPACE = 1n << 256n
const toNumber = (key: Key): bigint => BigInt(`0x${key}`)
const toKey = (value: bigint): Key => value.toString(16).padStart(64, '0')

/** Divides the keys from `first` on evenly. */
export function divide(first: Key, parts: number): Stretch[] {
  const start = toNumber(first)
  const count = KEY_SPACE - start < BigInt(parts) ? 1 : parts
  const boundary = (index: number): bigint => start + ((KEY_SPACE - start) * BigInt(index)) / BigInt(count)
  return Array.from({ length: count }, (_, index) => ({
    next: toKey(boundary(index)),
    last: toKey(boundary(index + 1) - 1n),
  }))
}

/** How much of the key space lies from `first` to `last`, between 0 and 1. Keys are hashes, so entries are as many. */
export function shareOf(first: Key, last: Key = LAST_KEY): number {
  return Number(toNumber(last) - toNumber(first) + 1n) / Number(KEY_SPACE)
}

const stretchItems = (stretches: readonly Stretch[]): RlpValue =>
  stretches.flatMap(({ next, last }) => (next === undefined ? [] : [[fromKey(next), fromKey(last)]]))

const readStretches = (reader: RlpReader): Stretch[] =>
  reader.listOf((stretches) =>
    stretches.record((fields) => ({ next: keyOf(fields.hash()), last: keyOf(fields.hash()) })),
  )

export function encodeCursors({ accounts, largeStorage }: Cursors): Bytes {
  return encodeRlp([
    stretchItems(accounts),
    Array.from(largeStorage, ([owner, stretches]) => [fromKey(owner), stretchItems(stretches)]),
  ])
}

/** With nothing saved, everything is still to do. */
export function decodeCursors(saved: Bytes | undefined): Cursors {
  if (!saved) return { accounts: divide(FIRST_KEY, MAX_STRETCHES), largeStorage: new Map() }
  const fields = readList(saved)
  return {
    accounts: readStretches(fields),
    largeStorage: new Map(
      fields.listOf((tries) => tries.record((trie) => [keyOf(trie.hash()), readStretches(trie)] as const)),
    ),
  }
}
