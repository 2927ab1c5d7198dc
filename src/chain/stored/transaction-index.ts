import { decodeBody } from '../../primitives/block.ts'
import { type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { FiledDatabase, Table } from '../../store/database.ts'
import { decodeNumber, encodeNumber, NUMBER_BYTES } from '../../store/keys.ts'
import { SortedWrites } from '../../store/sorted-writes.ts'
import { type BlockRecord, readPart } from './block-record.ts'
import type { ChainMeta } from './meta.ts'

/** Gathers the edits of one commit. Nothing is readable until `flush`. */
export interface TransactionIndexer {
  add(number: number, hashes: readonly Key[]): void
  remove(hashes: readonly Key[]): void
  flush(): void
}

/** None for a block that has no body. */
export function transactionHashesOf(record: BlockRecord): Key[] {
  const body = readPart(record, 'body')
  return body ? decodeBody(body).transactions.map(({ hash }) => keyOf(hash)) : []
}

/** Where each transaction stands in the tables' canonical chain. */
export class TransactionIndex {
  private readonly database: FiledDatabase
  private readonly meta: ChainMeta
  private readonly table: Table

  constructor(database: FiledDatabase, meta: ChainMeta) {
    this.meta = meta
    this.database = database
    this.table = database.table('transactions')
  }

  find(hash: Hash): { number: number; index: number } | undefined {
    const location = this.table.get(hash)
    return location && { number: decodeNumber(location), index: decodeNumber(location, NUMBER_BYTES) }
  }

  /** The first block that is indexed. It is at most one past the tables' last, except in a download. */
  oldest(): number {
    return this.meta.find('oldestIndexed') ?? 0
  }

  setOldest(number: number): void {
    this.meta.set('oldestIndexed', number)
  }

  count(): number {
    return this.table.size().entries
  }

  writer(): TransactionIndexer {
    const writes = new SortedWrites(this.database, this.table)
    return {
      add(number, hashes) {
        for (const [index, hash] of hashes.entries()) writes.put(hash, encodeNumber(number, encodeNumber(index)))
      },
      remove(hashes) {
        for (const hash of hashes) writes.delete(hash)
      },
      flush: () => writes.flush(),
    }
  }
}
