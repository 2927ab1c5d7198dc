// Answers to requests for history, limited in both bytes and look-ups.
import { defineJob } from '../../chain/jobs.ts'
import type { ChainReader } from '../../chain/types.ts'
import type { Bytes, Hash } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { decodeSlimReceipts, encodeReceipt, encodeSlimReceipts } from '../../primitives/receipt.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../primitives/rlp-encode.ts'
import { envelopeItem } from '../../primitives/transaction-codec.ts'
import { KiB, MiB } from '../../runtime/units.ts'
import type { HeaderQuery } from './types.ts'
import { type Dialect, MAX_MESSAGE_BYTES } from './versions.ts'

/** The specification's recommendation. A reply ends with the item that passes it. */
const SOFT_REPLY_BYTES = 2 * MiB
/** Leaves room for the request ID and the prefixes of lists. */
const HARD_REPLY_BYTES = MAX_MESSAGE_BYTES - 16 * KiB
/** As in geth: tiny or missing items must not buy unlimited reads. */
export const MAX_LOOKUPS = 1024

function fillReply(items: Iterable<Bytes>): Bytes[] {
  const reply: Bytes[] = []
  let bytes = 0
  for (const item of items) {
    bytes += item.length
    if (bytes > HARD_REPLY_BYTES) break
    reply.push(item)
    if (bytes >= SOFT_REPLY_BYTES) break
  }
  return reply
}

/** Replies about blocks are matched by position, so they end at the first block that we lack. */
function* untilMissing(hashes: readonly Hash[], find: (hash: Hash) => Bytes | undefined): Iterable<Bytes> {
  for (const hash of hashes) {
    const item = find(hash)
    if (!item) return
    yield item
  }
}

/** For items that identify themselves, such as transactions and trie nodes. */
export function serveFound(hashes: readonly Hash[], find: (hash: Hash) => Bytes | undefined): Bytes[] {
  function* found(): Iterable<Bytes> {
    for (const hash of hashes) {
      const item = find(hash)
      if (item) yield item
    }
  }
  return fillReply(found())
}

/** A job, because the first request for an older state undoes up to 128 blocks. */
export const serveNodeData = defineJob(import.meta.url, 'serveNodeData', (hashes: readonly Hash[], { chain }) =>
  serveFound(hashes, (hash) => chain.code(hash) ?? chain.trieNode(hash)),
)

function* matchingHeaders(chain: ChainReader, { origin, limit, skip = 0, reverse }: HeaderQuery): Iterable<Bytes> {
  let side: Header | undefined = typeof origin === 'number' ? undefined : chain.header(origin)
  let number = typeof origin === 'number' ? origin : (side?.number ?? -1)
  const step = reverse ? -(skip + 1) : skip + 1
  const headNumber = chain.head().number
  for (let lookups = 0, served = 0; lookups < MAX_LOOKUPS && served < limit && number >= 0; lookups++) {
    if (side && chain.isCanonical(side)) side = undefined
    if (side && side.number > number) {
      side = chain.header(side.parentHash)
      if (!side) return
      continue
    }
    const raw = side?.raw ?? (number <= headNumber ? chain.rawHeader(number) : undefined)
    if (!raw) return
    yield raw
    // A side branch can be followed only towards its parents.
    if (side && !reverse) return
    served++
    number += step
  }
}

export function serveHeaders(chain: ChainReader, query: HeaderQuery): Bytes[] {
  return fillReply(matchingHeaders(chain, query))
}

export function serveBodies(chain: ChainReader, hashes: readonly Hash[]): Bytes[] {
  return fillReply(untilMissing(hashes, (hash) => chain.rawBody(hash)))
}

function slimReceiptsOf(chain: ChainReader, hash: Hash): Bytes | undefined {
  const stored = chain.rawReceipts(hash)
  return stored ?? (chain.header(hash)?.receiptsRoot.equals(EMPTY_TRIE_ROOT) ? encodeSlimReceipts([]) : undefined)
}

function withBlooms(slim: Bytes): Bytes {
  return encodeRlp(decodeSlimReceipts(slim).map((receipt) => envelopeItem(encodeReceipt(receipt))))
}

/** One encoded list for each block. */
export function serveReceipts(
  chain: ChainReader,
  dialect: Pick<Dialect, 'slimReceipts'>,
  hashes: readonly Hash[],
): Bytes[] {
  const find = (hash: Hash): Bytes | undefined => {
    const slim = slimReceiptsOf(chain, hash)
    return slim && !dialect.slimReceipts ? withBlooms(slim) : slim
  }
  return fillReply(untilMissing(hashes, find))
}

/** The receipts from `first` on that fit in `maxBytes`. Undefined if there are some, and not even one fits. */
function sliceReceipts(slim: Bytes, first: number, maxBytes: number): { list: Bytes; cut: boolean } | undefined {
  if (first === 0 && slim.length <= maxBytes) return { list: slim, cut: false }
  const receipts = readList(slim)
  for (let index = 0; index < first && receipts.hasMore; index++) receipts.skip()
  const start = receipts.position
  let end = start
  while (receipts.hasMore) {
    receipts.skip()
    if (receipts.position - start > maxBytes) break
    end = receipts.position
  }
  const cut = end < slim.length
  return cut && end === start ? undefined : { list: encodeRlp([encoded(slim.subarray(start, end))]), cut }
}

/** EIP-7975: the first list may start part-way, and the last may stop short. */
export function servePartialReceipts(
  chain: ChainReader,
  hashes: readonly Hash[],
  firstIndex: number,
): { lists: Bytes[]; incomplete: boolean } {
  const lists: Bytes[] = []
  let bytes = 0
  for (const slim of untilMissing(hashes, (hash) => slimReceiptsOf(chain, hash))) {
    const part = sliceReceipts(slim, lists.length === 0 ? firstIndex : 0, HARD_REPLY_BYTES - bytes)
    if (!part) break
    lists.push(part.list)
    if (part.cut) return { lists, incomplete: true }
    bytes += part.list.length
    if (bytes >= SOFT_REPLY_BYTES) break
  }
  return { lists, incomplete: false }
}
