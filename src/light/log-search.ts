// Finds the blocks whose blooms match, with the cheapest proof that each stretch of the chain has.
import { bloomMatcher } from '../chain/stored/log-index.ts'
import type { ChainReader, LogTerms } from '../chain/types.ts'
import { bloomBitsOf } from '../primitives/bloom.ts'
import type { Bytes } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { hasBit } from '../protocols/les/bit-vectors.ts'
import { lastBlockOf, MAX_PROOFS } from '../protocols/les/versions.ts'
import { chunksOf } from '../runtime/chunks.ts'
import { bloomBitsRequest, type TrustedCheckpoint } from './chain-requests.ts'
import { MAX_WALK_BLOCKS, type ProvenHeaders } from './proven-headers.ts'
import { type Retriever, unproven } from './retriever.ts'

export interface SearchParts {
  readonly chain: ChainReader
  readonly headers: ProvenHeaders
  readonly retriever: Retriever
}

interface Search {
  readonly first: number
  readonly last: number
  /** With no empty groups. */
  readonly terms: LogTerms
}

/** The search lies within one section. */
async function byBloomTrie(retriever: Retriever, checkpoint: TrustedCheckpoint, { first, last, terms }: Search) {
  // A checkpoint with no logs before it has no trie to prove anything by.
  if (checkpoint.bloomRoot.equals(EMPTY_TRIE_ROOT)) return []
  const section = Math.floor(first / checkpoint.sectionBlocks)
  const groups = terms.map((group) => group.map(bloomBitsOf))
  const bits = [...new Set(groups.flat(2))]
  const batches = chunksOf(bits, MAX_PROOFS).map((some) =>
    retriever.retrieve(bloomBitsRequest(checkpoint, section, some)),
  )
  const vectors = new Map((await Promise.all(batches)).flat().map((vector, index) => [bits[index], vector]))
  const matches = (number: number): boolean => {
    const has = (bit: number): boolean => hasBit(vectors.get(bit) as Bytes, number % checkpoint.sectionBlocks)
    return groups.every((group) => group.some((term) => term.every(has)))
  }
  return Array.from({ length: last - first + 1 }, (_, offset) => first + offset).filter(matches)
}

async function byHeaders(headers: ProvenHeaders, { first, last, terms }: Search): Promise<number[]> {
  if (last - first >= MAX_WALK_BLOCKS) {
    throw unproven(`the logs of blocks ${first} to ${last}`, `ask for at most ${MAX_WALK_BLOCKS} blocks this old`)
  }
  const matches = bloomMatcher(terms)
  const found: number[] = []
  // Downward, since each header proves its parent.
  for (let number = last; number >= first; number--) {
    const header = await headers.find(number)
    if (header && matches(header.logsBloom)) found.push(number)
  }
  return found.reverse()
}

/** Canonical block numbers in [first, last], ascending. */
export async function* blocksWithLogs(
  { chain, headers, retriever }: SearchParts,
  first: number,
  last: number,
  groups: LogTerms,
): AsyncIterable<number> {
  const terms = groups.filter((group) => group.length > 0)
  const lastOld = Math.min(last, headers.oldestStored - 1)
  let next = first
  while (next <= lastOld) {
    const checkpoint = terms.length > 0 ? headers.checkpointFor(next) : undefined
    const size = checkpoint?.sectionBlocks
    const end = size ? Math.min(lastOld, lastBlockOf(Math.floor(next / size), size)) : lastOld
    const search = { first: next, last: end, terms }
    yield* await (checkpoint ? byBloomTrie(retriever, checkpoint, search) : byHeaders(headers, search))
    next = end + 1
  }
  yield* [...chain.blocksWithLogs(next, last, terms)]
}
