// What is stored of one block, in the same form in the journal and in the tables and segments.
import { crc32 } from 'node:zlib'
import { compressSync, uncompressSync } from 'snappy'
import type { Bytes, Hash } from '../../primitives/bytes.ts'
import { BLANK_HEADER, type BlockId, type Header, headerItems } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { requestsHash } from '../../primitives/requests.ts'
import { DecodeError, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp, LIST_BASE, type RlpValue } from '../../primitives/rlp-encode.ts'
import { damaged } from '../../store/database.ts'
import type { BlockStatus } from '../types.ts'

/** In the order that they are stored. `changes` is the undo record. */
export const PARTS = ['body', 'receipts', 'senders', 'changes'] as const
export type Part = (typeof PARTS)[number]

const STATUSES = ['header', 'downloaded', 'stored', 'executed'] as const satisfies BlockStatus[]

export interface Verdict {
  readonly status: (typeof STATUSES)[number]
  /** The rules that it was checked under, by their number in `Rulebooks`. */
  readonly rulebook: number
  readonly totalDifficulty: bigint
}

export interface BlockRecord extends BlockId, Verdict {
  rawHeader(): Bytes
  /** Compressed, with a checksum that has been found good. */
  sealed(part: Part): Bytes | undefined
}

/** A record as it is decoded, which says how long its parts are but not where. */
export interface BlockSummary extends Omit<BlockRecord, 'sealed'> {
  /** 0 for a part that it lacks. */
  readonly lengths: readonly number[]
}

const CHECKSUM_BYTES = 4
// Without a copy the results are freed only when the event loop turns, which a long import does not let it.
const COPY = { copyOutputData: true }

const checksumOf = (hash: Hash, part: Part, compressed: Bytes): number =>
  crc32(compressed, crc32(hash, PARTS.indexOf(part)))

function seal(hash: Hash, part: Part, bytes: Bytes): Bytes {
  const compressed = compressSync(bytes, COPY)
  const sealed = Buffer.concat([compressed], compressed.length + CHECKSUM_BYTES)
  sealed.writeUInt32BE(checksumOf(hash, part, compressed), compressed.length)
  return sealed
}

export function isIntact(hash: Hash, part: Part, sealed: Bytes): boolean {
  const end = sealed.length - CHECKSUM_BYTES
  return end > 0 && sealed.readUInt32BE(end) === checksumOf(hash, part, sealed.subarray(0, end))
}

export function partDamaged({ number }: BlockId, part: Part): Error {
  return damaged(`the record of block ${number}'s ${part} fails its checksum`)
}

export function readPart(record: BlockRecord, part: Part): Bytes | undefined {
  const sealed = record.sealed(part)
  try {
    return sealed && (uncompressSync(sealed.subarray(0, -CHECKSUM_BYTES), { ...COPY, asBuffer: true }) as Bytes)
  } catch (cause) {
    throw damaged(`the record of block ${record.number}'s ${part} does not decompress`, cause)
  }
}

export function newRecord(
  { number, hash, raw }: Pick<Header, 'number' | 'hash' | 'raw'>,
  verdict: Verdict,
  parts: Readonly<Partial<Record<Part, Bytes | undefined>>>,
): BlockRecord {
  const sealed = PARTS.map((part) => parts[part] && seal(hash, part, parts[part]))
  return { number, hash, ...verdict, rawHeader: () => raw, sealed: (part) => sealed[PARTS.indexOf(part)] }
}

/** The long fields of a header with nothing in it. They are most of an empty block, so one byte stands for each. */
const USUAL_FIELDS = headerItems({
  ...BLANK_HEADER,
  withdrawalsRoot: EMPTY_TRIE_ROOT,
  parentBeaconBlockRoot: BLANK_HEADER.mixHash,
  requestsHash: requestsHash([]),
}).map((item) => encodeRlp(item))
/** No field of a header is a list. */
const USUAL = Buffer.of(LIST_BASE)

function mapFields(header: Bytes, change: (field: Bytes, usual: Bytes | undefined) => Bytes): Bytes {
  const fields = readList(header).rest((items) => items.raw())
  return encodeRlp(fields.map((field, index) => encoded(change(field, USUAL_FIELDS[index]))))
}

const packHeader = (raw: Bytes): Bytes => mapFields(raw, (field, usual) => (usual?.equals(field) ? USUAL : field))

const unpackHeader = (packed: Bytes): Bytes =>
  mapFields(packed, (field, usual) => (usual && field[0] === LIST_BASE ? usual : field))

/** Starts with the hash. The number is left to the key. */
export function summaryItems(record: Omit<BlockRecord, 'sealed'>, lengths: readonly number[]): RlpValue[] {
  const { hash, status, rulebook, totalDifficulty } = record
  return [hash, STATUSES.indexOf(status), rulebook, totalDifficulty, encoded(packHeader(record.rawHeader())), lengths]
}

export function readSummary(number: number, fields: RlpReader): BlockSummary {
  const [hash, status] = [fields.hash(), STATUSES[fields.number()]]
  if (!status) throw new DecodeError('a block has an unknown status')
  const [rulebook, totalDifficulty, packed] = [fields.number(), fields.uint(64), fields.raw()]
  const lengths = fields.listOf((items) => items.number())
  return { number, hash, status, rulebook, totalDifficulty, lengths, rawHeader: () => unpackHeader(packed) }
}

/** Where a part lies among those of its record, when they are stored one after another. */
export function spanOf({ lengths }: BlockSummary, part: Part): [offset: number, length: number] {
  const index = PARTS.indexOf(part)
  return [lengths.slice(0, index).reduce((sum, length) => sum + length, 0), lengths[index] ?? 0]
}
