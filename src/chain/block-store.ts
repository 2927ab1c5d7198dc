import { type Block, bodyOfBlock } from '../primitives/block.ts'
import { ADDRESS_BYTES, type Address, type Bytes, EMPTY_BYTES, type Hash, keyOf } from '../primitives/bytes.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import { encodeSlimReceipts, type Receipt } from '../primitives/receipt.ts'
import { readList } from '../primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../primitives/rlp-encode.ts'
import type { Transaction } from '../primitives/transaction.ts'
import { type AccountChange, decodeChanges, encodeChanges } from '../state/changes.ts'
import { checksummed } from '../store/checksummed.ts'
import { type CompressedTable, compressed } from '../store/compressed.ts'
import type { Database, Table } from '../store/database.ts'
import { decodeNumber, encodeNumber, MAX_NUMBER, NUMBER_BYTES } from '../store/keys.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import type { BlockRef } from './types.ts'

const keyFor = ({ number, hash }: BlockId): Bytes => encodeNumber(number, hash)

export function splitAddresses(joined: Bytes): Address[] {
  return Array.from({ length: joined.length / ADDRESS_BYTES }, (_, i) =>
    joined.subarray(i * ADDRESS_BYTES, (i + 1) * ADDRESS_BYTES),
  )
}

/**
 * Blocks of every branch, keyed by number and then hash. So the canonical chain is appended in order, and a reorg
 * rewrites only the small table that says which hash each number has.
 */
export class BlockStore {
  private readonly canonical: Table
  private readonly numbers: Table
  /** Which blocks are off the canonical chain, so that they can be pruned. */
  private readonly sideBlocks: Table
  private readonly headers: Table
  private readonly bodies: CompressedTable
  private readonly senderLists: Table
  private readonly receiptLists: CompressedTable
  private readonly changeLists: CompressedTable
  private readonly transactions: Table

  constructor(database: Database) {
    this.canonical = checksummed(database, 'canonical')
    this.numbers = checksummed(database, 'numbers')
    this.sideBlocks = database.table('sideBlocks')
    this.headers = checksummed(database, 'headers')
    this.bodies = compressed(checksummed(database, 'bodies'))
    this.senderLists = checksummed(database, 'senders')
    this.receiptLists = compressed(checksummed(database, 'receipts'))
    this.changeLists = compressed(checksummed(database, 'changes'))
    this.transactions = database.table('transactions')
  }

  canonicalHash(number: number): Hash | undefined {
    const fits = Number.isInteger(number) && number >= 0 && number <= MAX_NUMBER
    return fits ? this.canonical.get(encodeNumber(number)) : undefined
  }

  locate(ref: BlockRef): BlockId | undefined {
    if (typeof ref === 'number') {
      const hash = this.canonicalHash(ref)
      return hash && { number: ref, hash }
    }
    const number = ref.length === 32 ? this.numbers.get(ref) : undefined
    return number && { number: decodeNumber(number), hash: ref }
  }

  header(id: BlockId): { raw: Bytes; totalDifficulty: bigint } | undefined {
    const record = this.headers.get(keyFor(id))
    const fields = record && readList(record)
    return fields && { raw: fields.raw(), totalDifficulty: fields.uint(64) }
  }

  body(id: BlockId): Bytes | undefined {
    return this.bodies.get(keyFor(id))
  }

  senders(id: BlockId): Address[] | undefined {
    const joined = this.senderLists.get(keyFor(id))
    return joined && splitAddresses(joined)
  }

  receipts(id: BlockId): Bytes | undefined {
    return this.receiptLists.get(keyFor(id))
  }

  changes(id: BlockId): AccountChange[] | undefined {
    const record = this.changeLists.get(keyFor(id))
    return record && decodeChanges(record)
  }

  findTransaction(hash: Hash): { number: number; index: number } | undefined {
    const location = this.transactions.get(hash)
    return location && { number: decodeNumber(location), index: decodeNumber(location, NUMBER_BYTES) }
  }

  counts(): { canonical: number; transactions: number } {
    return { canonical: this.canonical.size().entries, transactions: this.transactions.size().entries }
  }

  putHeader(header: Header, totalDifficulty: bigint): void {
    this.numbers.put(header.hash, encodeNumber(header.number))
    this.headers.put(keyFor(header), encodeRlp([encoded(header.raw), totalDifficulty]))
  }

  putBlock({ header, raw }: Block, totalDifficulty: bigint, senders: readonly Address[]): void {
    this.putHeader(header, totalDifficulty)
    this.bodies.put(keyFor(header), bodyOfBlock(raw))
    this.senderLists.put(keyFor(header), Buffer.concat(senders))
  }

  /** For a block that was downloaded with its receipts, and not executed. */
  putDownloaded(id: BlockId, rawBody: Bytes, slimReceipts: Bytes): void {
    this.bodies.put(keyFor(id), rawBody)
    this.receiptLists.put(keyFor(id), slimReceipts)
  }

  /** Whether the block went through import with its signatures checked, rather than being downloaded as history. */
  hasSenders(id: BlockId): boolean {
    return this.senderLists.get(keyFor(id)) !== undefined
  }

  hasChanges(id: BlockId): boolean {
    return this.changeLists.get(keyFor(id)) !== undefined
  }

  putResults(id: BlockId, receipts: readonly Receipt[], changes: readonly AccountChange[]): void {
    this.receiptLists.put(keyFor(id), encodeSlimReceipts(receipts))
    this.changeLists.put(keyFor(id), encodeChanges(changes))
  }

  deleteChanges(id: BlockId): void {
    this.changeLists.delete(keyFor(id))
  }

  markCanonical(id: BlockId): void {
    this.canonical.put(encodeNumber(id.number), id.hash)
    this.sideBlocks.delete(keyFor(id))
  }

  markSide(id: BlockId): void {
    if (this.canonicalHash(id.number)?.equals(id.hash)) this.canonical.delete(encodeNumber(id.number))
    this.sideBlocks.put(keyFor(id), EMPTY_BYTES)
  }

  /** Side blocks with numbers in [first, last], lowest first. */
  sideBlocksIn(first: number, last: number, limit?: number): BlockId[] {
    const entries = this.sideBlocks.range({ start: encodeNumber(first), end: encodeNumber(last + 1), limit })
    return Array.from(entries, ({ key }) => ({ number: decodeNumber(key), hash: key.subarray(NUMBER_BYTES) }))
  }

  deleteSideBlock(id: BlockId): void {
    const tables = [this.sideBlocks, this.headers, this.bodies, this.senderLists, this.receiptLists, this.changeLists]
    for (const table of tables) table.delete(keyFor(id))
    this.numbers.delete(id.hash)
  }

  transactionIndexer(): SortedWrites {
    return new SortedWrites(this.transactions)
  }

  indexTransactions(indexer: SortedWrites, number: number, transactions: readonly Transaction[]): void {
    for (const [index, tx] of transactions.entries())
      indexer.put(keyOf(tx.hash), encodeNumber(number, encodeNumber(index)))
  }

  unindexTransactions(transactions: readonly Transaction[]): void {
    for (const tx of transactions) this.transactions.delete(tx.hash)
  }
}
