import type { Bytes, Key } from '../../primitives/bytes.ts'
import { BLANK_HEADER, type BlockId, type Header, idOf } from '../../primitives/header.ts'
import type { ChainUpdate } from '../types.ts'
import type { BlockRecord } from './block-record.ts'
import type { ChainStore } from './chain-store.ts'
import { SECTION_BLOCKS } from './log-index.ts'
import { stored } from './meta.ts'
import { type TransactionIndexer, transactionHashesOf } from './transaction-index.ts'

/** Moves the end of the tables' canonical chain, and the indexes that follow it, in one write. It knows nothing of state. */
export class CanonicalMove {
  head: Header
  private readonly store: ChainStore
  private readonly transactions: TransactionIndexer
  private oldestIndexed: number
  private readonly reverted: BlockId[] = []
  private readonly applied: BlockId[] = []
  /** Of the latest blocks applied, which spares reading them back for the log index. */
  private readonly blooms = new Map<number, Bytes>()

  constructor(store: ChainStore, head: number) {
    this.store = store
    this.head = this.headerAt(head)
    this.transactions = store.transactions.writer()
    this.oldestIndexed = store.transactions.oldest()
  }

  get hasMoved(): boolean {
    return this.reverted.length + this.applied.length > 0
  }

  /** Gives the block that left. It stays stored, as a side block. */
  retreat(): BlockRecord {
    const { blocks, logs, meta } = this.store
    const { head } = this
    const record = stored(blocks.find(head), `block ${head.number}`)
    logs.remove(head.number)
    if (head.number >= this.oldestIndexed) this.transactions.remove(transactionHashesOf(record))
    // An empty index follows the head back, so that the blocks which come next are indexed.
    else if (head.number + 1 === this.oldestIndexed) this.store.transactions.setOldest(--this.oldestIndexed)
    blocks.markSide(head)
    for (const marker of ['safe', 'finalized'] as const)
      if (meta.find(marker) === head.number) meta.set(marker, undefined)
    this.reverted.push(idOf(head))
    this.head = this.headerAt(head.number - 1)
    return record
  }

  /** With no record, the block is a stored side block. */
  advance(header: Header, transactions: readonly Key[], record?: BlockRecord): void {
    const { blocks, logs } = this.store
    if (record) blocks.putCanonical(record)
    else blocks.markCanonical(header)
    if (header.number >= this.oldestIndexed) this.transactions.add(header.number, transactions)
    this.blooms.set(header.number, header.logsBloom)
    this.blooms.delete(header.number - SECTION_BLOCKS)
    logs.add(header.number, (number) => this.bloomAt(number))
    this.applied.push(idOf(header))
    this.head = header
  }

  finish(): ChainUpdate {
    this.transactions.flush()
    return { reverted: this.reverted, applied: this.applied, head: idOf(this.head) }
  }

  private headerAt(number: number): Header {
    return stored(this.store.blocks.canonicalHeader(number), `block ${number}`)
  }

  /** A light client's headers may start part of the way through a section of the log index. */
  private bloomAt(number: number): Bytes {
    const bloom = this.blooms.get(number) ?? this.store.blocks.canonicalHeader(number)?.logsBloom
    const isBefore = !bloom && number < this.store.meta.get('oldestState')
    return isBefore ? BLANK_HEADER.logsBloom : stored(bloom, `block ${number}`)
  }
}
