import { receiptRoots } from '../chain/outcome.ts'
import { type Bytes, copyOf, EMPTY_BYTES, type Hash, keyOf } from '../primitives/bytes.ts'
import { type BlockId, decodeHeader, type Header } from '../primitives/header.ts'
import { decodeSlimReceipts } from '../primitives/receipt.ts'
import { readList } from '../primitives/rlp-decode.ts'
import { promisedRoots, rootsOfBody } from '../protocols/eth/body-roots.ts'
import type { HeaderQuery } from '../protocols/eth/types.ts'
import { decompressVector } from '../protocols/les/bit-vectors.ts'
import type { Checkpoint } from '../protocols/les/helper-tries.ts'
import { bloomBitsKey, canonicalHashKey, HelperExtra, HelperTrie } from '../protocols/les/messages.ts'
import type { HelperReply, RemoteServer } from '../protocols/les/remote-server.ts'
import { confirmationsFor, lastBlockOf } from '../protocols/les/versions.ts'
import { checkProofs, lie } from './proof.ts'
import type { Request } from './retriever.ts'

export interface TrustedCheckpoint extends Checkpoint {
  readonly sectionBlocks: number
}

export const endOf = ({ section, sectionBlocks, head }: TrustedCheckpoint): BlockId => ({
  number: lastBlockOf(section, sectionBlocks),
  hash: head,
})

const hasTries = (server: RemoteServer, checkpoint: TrustedCheckpoint): boolean =>
  server.head.number >= endOf(checkpoint).number + confirmationsFor(checkpoint.sectionBlocks)

/** The protocols see to it that a reply starts at the origin, and that its headers are linked. */
function headersOver(query: HeaderQuery, highest: number): Pick<Request<Header[], unknown>, 'overLes' | 'overEth'> {
  return {
    overLes: (server) => (server.head.number >= highest ? server.headers(query) : undefined),
    overEth: ({ eth }) => ({ waitMs: 0, send: (options) => eth.getHeaders(query, options) }),
  }
}

/** The header with this hash and up to `limit - 1` of its ancestors, newest first. */
export function ancestorsRequest(hash: Hash, limit: number): Request<Header[], Header[]> {
  return {
    key: `ancestors ${keyOf(hash)} ${limit}`,
    what: `the header with hash 0x${keyOf(hash)}`,
    ...headersOver({ origin: hash, limit, reverse: true }, 0),
    check: (headers) => (headers.length > 0 ? headers.map(({ raw }) => decodeHeader(copyOf(raw))) : undefined),
  }
}

/** Headers `first` to `last`. They are asked for at once, and checked when the hash of the last becomes known. */
export function runRequest(first: number, last: number, lastHash: Promise<Hash>): Request<Header[], Header[]> {
  const limit = last - first + 1
  return {
    key: `run ${first} ${last}`,
    what: `headers ${first} to ${last}`,
    ...headersOver({ origin: first, limit }, last),
    async check(headers) {
      if (headers.length < limit) return undefined
      if (!headers.at(-1)?.hash.equals(await lastHash)) throw lie("headers that are not on the checkpoint's chain")
      return headers
    },
  }
}

export interface ProvenHeader {
  readonly header: Header
  readonly totalDifficulty: bigint
}

export function oldHeaderRequest(checkpoint: TrustedCheckpoint, number: number): Request<HelperReply, ProvenHeader> {
  return {
    key: `old header ${number}`,
    what: `header ${number} by the checkpoint, which takes a LES server`,
    overLes: (server) => (hasTries(server, checkpoint) ? server.headerProof(checkpoint.section, number) : undefined),
    check({ nodes, extras: [raw = EMPTY_BYTES] }) {
      const [entry] = checkProofs(nodes, [{ root: checkpoint.canonicalRoot, key: canonicalHashKey(number) }]) ?? []
      if (!entry?.value || raw.length === 0) return undefined
      const fields = readList(entry.value)
      const header = decodeHeader(copyOf(raw))
      if (!header.hash.equals(fields.hash())) throw lie('a header that is not the one in its proof')
      return { header, totalDifficulty: fields.uint() }
    },
  }
}

/** For each of at most `MAX_PROOFS` bloom bits, which blocks of a section have it. */
export function bloomBitsRequest(
  checkpoint: TrustedCheckpoint,
  section: number,
  bits: readonly number[],
): Request<HelperReply, Bytes[]> {
  const keys = bits.map((bit) => ({ root: checkpoint.bloomRoot, key: bloomBitsKey(bit, section) }))
  const asked = { trie: HelperTrie.bloomBits, section: checkpoint.section, fromLevel: 0, extra: HelperExtra.none }
  return {
    key: `bloom bits ${section} ${bits}`,
    what: `the log index of section ${section}, which takes a server of les/2 or later`,
    overLes: (server) =>
      hasTries(server, checkpoint) ? server.helperProofs(keys.map(({ key }) => ({ ...asked, key }))) : undefined,
    check: ({ nodes }) =>
      checkProofs(nodes, keys)?.map(({ value = EMPTY_BYTES }) => decompressVector(value, checkpoint.sectionBlocks / 8)),
  }
}

export function bodyRequest(header: Header): Request<Bytes[], Bytes> {
  const { hash, number } = header
  return {
    key: `body ${keyOf(hash)}`,
    what: `the body of block ${number}`,
    overLes: (server) => (server.holds('Chain', number) ? server.bodies([hash]) : undefined),
    overEth: ({ eth }) =>
      eth.earliestBlock <= number ? { waitMs: 0, send: (options) => eth.getBodies([hash], options) } : undefined,
    check([body]) {
      if (body && rootsOfBody(body) !== promisedRoots(header)) throw lie('a body that does not match its header')
      return body
    },
  }
}

/** For a block that has some. Gives them as `encodeSlimReceipts` writes them. */
export function receiptsRequest(header: Header): Request<Bytes[], Bytes> {
  const { hash, number } = header
  return {
    key: `receipts ${keyOf(hash)}`,
    what: `the receipts of block ${number}`,
    overLes: (server) => (server.holds('Chain', number) ? server.receipts([hash]) : undefined),
    overEth: ({ eth }) =>
      eth.features.receipts && eth.earliestBlock <= number
        ? { waitMs: 0, send: (options) => eth.getReceipts([header], options) }
        : undefined,
    check([raw]) {
      const receipts = raw ? decodeSlimReceipts(raw) : []
      if (!raw || receipts.length === 0) return undefined
      if (!receiptRoots(receipts).receiptsRoot.equals(header.receiptsRoot)) {
        throw lie('receipts that do not match their header')
      }
      return copyOf(raw)
    },
  }
}
