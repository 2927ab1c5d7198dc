import { type Bytes, EMPTY_BYTES, type Hash } from '../../primitives/bytes.ts'
import { type BlockId, decodeHeader, type Header } from '../../primitives/header.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { checksummed } from '../../store/checksummed.ts'
import type { FiledDatabase, Table } from '../../store/database.ts'
import { decodeNumber, encodeNumber, MAX_NUMBER, NUMBER_BYTES } from '../../store/keys.ts'
import { SEGMENT_BLOCKS, Segments } from '../../store/segments.ts'
import {
  type BlockRecord,
  type BlockSummary,
  isIntact,
  PARTS,
  type Part,
  partDamaged,
  readSummary,
  spanOf,
  summaryItems,
} from './block-record.ts'
import { type ChainMeta, stored } from './meta.ts'

/** Where a block's parts are. */
interface Place {
  /** Those of a block that has never been canonical lie with the undo records, and expire with them. */
  readonly isLasting: boolean
  /** Of its body, receipts and senders. */
  readonly offset: number
  readonly undoOffset: number
}

type Row = BlockRecord & BlockSummary & Place

const sideKey = ({ number, hash }: BlockId): Bytes => encodeNumber(number, hash)

const encodeRow = (record: BlockRecord, lengths: readonly number[], place: Place): Bytes =>
  encodeRlp([...summaryItems(record, lengths), Number(place.isLasting), place.offset, place.undoOffset])

/** The blocks that have left the journal: a row for each, with its header, and its other parts in segment files. */
export class BlockStore {
  /** Bodies, receipts and senders. */
  readonly lasting: Segments
  readonly undo: Segments
  /** By number: the chain that leads to the state tables, or to the last block downloaded. */
  private readonly canonical: Table
  /** By number and hash. */
  private readonly sideBlocks: Table
  private readonly numbers: Table
  private readonly meta: ChainMeta
  /** The oldest block, when this thread last looked. */
  private oldestSeen: number | undefined

  constructor(database: FiledDatabase, meta: ChainMeta) {
    this.meta = meta
    this.canonical = checksummed(database, 'canonical')
    this.sideBlocks = checksummed(database, 'sideBlocks')
    this.numbers = checksummed(database, 'numbers')
    this.lasting = new Segments(database.folder('blocks'))
    this.undo = new Segments(database.folder('undo'))
  }

  canonicalHash(number: number): Hash | undefined {
    const row = this.canonicalRow(number)
    return row && readList(row).hash()
  }

  isCanonical({ number, hash }: BlockId): boolean {
    return this.canonicalHash(number)?.equals(hash) ?? false
  }

  canonicalHeader(number: number): Header | undefined {
    const row = this.canonicalRow(number)
    return row && decodeHeader(this.decode(number, row).rawHeader())
  }

  canonicalRecord(number: number): BlockRecord | undefined {
    const row = this.canonicalRow(number)
    return row && this.decode(number, row)
  }

  /** The blocks between the genesis and this one have only their headers, and perhaps undo records. */
  oldest(): number {
    const oldest = this.meta.find('oldestBlock') ?? 0
    // A deleted file takes up room for as long as any thread has it open.
    for (let number = this.oldestSeen ?? oldest; number < oldest; number += SEGMENT_BLOCKS)
      this.lasting.reopen(Math.max(1, number))
    this.oldestSeen = oldest
    return oldest
  }

  /** Outside a write, and after the one that moved the oldest block: a crash between them leaves only spare files. */
  dropExpired(): void {
    const oldest = this.oldest()
    if (oldest > 0) this.lasting.dropBelow(oldest)
  }

  numberOf(hash: Hash): number | undefined {
    const number = hash.length === 32 ? this.numbers.get(hash) : undefined
    return number && decodeNumber(number)
  }

  find(id: BlockId): BlockRecord | undefined {
    return this.row(id)
  }

  canonicalCount(): number {
    return this.canonical.size().entries
  }

  /** Side blocks with numbers in [first, last], lowest first. */
  sideBlocksIn(first: number, last = MAX_NUMBER - 1): BlockId[] {
    const entries = this.sideBlocks.range({ start: encodeNumber(first), end: encodeNumber(last + 1) })
    return Array.from(entries, ({ key }) => ({ number: decodeNumber(key), hash: key.subarray(NUMBER_BYTES) }))
  }

  /** Its number must be free, or be this block's. */
  putCanonical(record: BlockRecord): void {
    this.putCanonicalRow(record, this.append(record, true))
  }

  /** As a side block, unless it is canonical already. */
  put(record: BlockRecord): void {
    if (this.isCanonical(record)) this.putCanonical(record)
    else this.sideBlocks.put(sideKey(record), this.append(record, false))
  }

  markCanonical(id: BlockId): void {
    const row = stored(this.row(id), `block ${id.number}`)
    if (row.isLasting) this.putCanonicalRow(id, encodeRow(row, row.lengths, row))
    else this.putCanonical(row)
  }

  /** For a canonical block. */
  markSide(id: BlockId): void {
    this.sideBlocks.put(sideKey(id), stored(this.canonicalRow(id.number), `block ${id.number}`))
    this.canonical.delete(encodeNumber(id.number))
  }

  deleteSideBlock(id: BlockId): void {
    this.sideBlocks.delete(sideKey(id))
    this.numbers.delete(id.hash)
  }

  private putCanonicalRow(id: BlockId, row: Bytes): void {
    this.sideBlocks.delete(sideKey(id))
    this.canonical.put(encodeNumber(id.number), row)
  }

  private append(record: BlockRecord, isLasting: boolean): Bytes {
    const parts = PARTS.map((part) => record.sealed(part) ?? EMPTY_BYTES)
    const add = (segments: Segments, some: Bytes[]): number =>
      some.some(({ length }) => length > 0) ? segments.append(record.number, some) : 0
    const offset = add(isLasting ? this.lasting : this.undo, parts.slice(0, -1))
    const undoOffset = add(this.undo, parts.slice(-1))
    this.numbers.put(record.hash, encodeNumber(record.number))
    const lengths = parts.map(({ length }) => length)
    return encodeRow(record, lengths, { isLasting, offset, undoOffset })
  }

  private canonicalRow(number: number): Bytes | undefined {
    const fits = Number.isInteger(number) && number >= 0 && number <= MAX_NUMBER
    return fits ? this.canonical.get(encodeNumber(number)) : undefined
  }

  private row(id: BlockId): Row | undefined {
    const canonical = this.canonicalRow(id.number)
    const bytes = canonical && readList(canonical).hash().equals(id.hash) ? canonical : this.sideBlocks.get(sideKey(id))
    return bytes && this.decode(id.number, bytes)
  }

  private decode(number: number, bytes: Bytes): Row {
    const fields = readList(bytes)
    const summary = readSummary(number, fields)
    const place = { isLasting: fields.boolean(), offset: fields.number(), undoOffset: fields.number() }
    return { ...summary, ...place, sealed: (part) => this.readSealed(summary, place, part) }
  }

  private readSealed(summary: BlockSummary, { isLasting, offset, undoOffset }: Place, part: Part): Bytes | undefined {
    const [start, length] = spanOf(summary, part)
    if (length === 0 || (part !== 'changes' && summary.number > 0 && summary.number < this.oldest())) return undefined
    const segments = isLasting && part !== 'changes' ? this.lasting : this.undo
    for (let tries = 0; tries < 2; tries++) {
      const sealed = segments.read(summary.number, part === 'changes' ? undoOffset : offset + start, length)
      if (!sealed || isIntact(summary.hash, part, sealed)) return sealed
      segments.reopen(summary.number)
    }
    throw partDamaged(summary, part)
  }
}
