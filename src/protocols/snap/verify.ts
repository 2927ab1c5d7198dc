import { defineJob } from '../../chain/jobs.ts'
import { decodeAccount, encodeAccount } from '../../primitives/account.ts'
import { type Bytes, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { DecodeError, decodeWith } from '../../primitives/rlp-decode.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { FIRST_KEY, type Leaf, verifyRange } from '../../trie/range-proof.ts'
import type { RangeReply } from './types.ts'

export interface RangeClaim {
  readonly trie: 'accounts' | 'storage'
  /** Of the tries that were asked for, in order. */
  readonly roots: readonly Hash[]
  /** Where the first trie's range starts. */
  readonly origin: Key
  readonly reply: RangeReply
}

export interface ProvenRange {
  readonly count: number
  readonly last: Key | undefined
  readonly hasMore: boolean
}

const NO_LEAVES = encodeRlp([])
const LIES: readonly unknown[] = ['MALFORMED', 'BAD_RANGE_PROOF', 'MISSING_TRIE_NODE']

/** With values as the trie holds them. */
export function readLeaves(trie: RangeClaim['trie'], list: Bytes): Leaf[] {
  return decodeWith(list, (reader) =>
    reader.listOf((pairs) =>
      pairs.record((pair) => ({
        key: keyOf(pair.hash()),
        value: trie === 'accounts' ? encodeAccount(decodeAccount(pair.raw())) : pair.bytes(),
      })),
    ),
  )
}

/** One result for each trie that the reply reaches. Throws `BAD_RANGE` at any lie. */
function proveRanges({ trie, roots, origin, reply }: RangeClaim): ProvenRange[] {
  const lists = reply.lists.length > 0 ? reply.lists : [NO_LEAVES]
  try {
    return lists.map((list, index) => {
      const root = roots[index]
      if (!root) throw new DecodeError('it has more lists than were asked for')
      const leaves = readLeaves(trie, list)
      const proof = index === lists.length - 1 ? reply.proof : []
      // A list with no proof must be its whole trie, which answers a request from any origin.
      const from = index === 0 && proof.length > 0 ? origin : FIRST_KEY
      return { count: leaves.length, last: leaves.at(-1)?.key, ...verifyRange(root, from, leaves, proof) }
    })
  } catch (error) {
    if (!LIES.includes(codeOf(error))) throw error
    throw new KeelsonError('BAD_RANGE', `it sent state that does not hold up: ${messageOf(error)}`)
  }
}

export const checkRanges = defineJob(import.meta.url, 'checkRanges', proveRanges)
