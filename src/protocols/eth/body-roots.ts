import { defineJob } from '../../chain/jobs.ts'
import { MAX_BLOCK_ITEMS } from '../../primitives/block.ts'
import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { DecodeError, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { listRoot } from '../../trie/roots.ts'
import { readTransactions } from './messages.ts'

function joinRoots(transactions: Hash, uncles: Hash, withdrawals: Hash = EMPTY_BYTES): Key {
  return keyOf(Buffer.concat([transactions, uncles, withdrawals]))
}

/** All that a header says about its body, as one value. */
export function promisedRoots(header: Header): Key {
  return joinRoots(header.transactionsRoot, header.unclesHash, header.withdrawalsRoot)
}

/** Undefined for bytes that are no body. Transactions stay undecoded: a bad one is its block's fault, not the peer's. */
export function rootsOfBody(raw: Bytes): Key | undefined {
  try {
    const fields = readList(raw)
    const transactions = readTransactions(fields)
    const uncles = fields.raw()
    const withdrawals = fields.hasMore ? fields.listOf((items) => items.raw(), MAX_BLOCK_ITEMS) : undefined
    fields.end()
    // A trie cannot hold an empty value, so one could be slipped in without changing the root.
    if (transactions.some(({ length }) => length === 0)) return undefined
    return joinRoots(listRoot(transactions), keccak256(uncles), withdrawals && listRoot(withdrawals))
  } catch (error) {
    if (error instanceof DecodeError) return undefined
    throw error
  }
}

/** Before and after withdrawals. */
const EMPTY_BODIES = new Map([encodeRlp([[], []]), encodeRlp([[], [], []])].map((body) => [rootsOfBody(body), body]))

/** The body of a header that needs none fetched. */
export function emptyBodyOf(header: Header): Bytes | undefined {
  return EMPTY_BODIES.get(promisedRoots(header))
}

/** Parts of blocks from a peer, and the roots that their headers promise. */
export interface ClaimedParts {
  readonly parts: readonly Bytes[]
  readonly promised: readonly Key[]
}

/** Ends before the first part that no header promises, so that a reply full of junk costs no more than one part. */
export function promisedRootsIn({ parts, promised }: ClaimedParts, rootOf: (part: Bytes) => Key | undefined): Key[] {
  const roots: Key[] = []
  for (const part of parts) {
    const root = rootOf(part)
    if (root === undefined || !promised.includes(root)) break
    roots.push(root)
  }
  return roots
}

export const hashBodies = defineJob(import.meta.url, 'hashBodies', (claim: ClaimedParts) =>
  promisedRootsIn(claim, rootsOfBody),
)
