import type { Bytes } from '../primitives/bytes.ts'
import { BLANK_HEADER, type BlockId, type Header, idOf } from '../primitives/header.ts'
import type { Transaction } from '../primitives/transaction.ts'
import type { SortedWrites } from '../store/sorted-writes.ts'
import type { ChainStore } from './chain-store.ts'
import { SECTION_BLOCKS } from './log-index.ts'
import { stored } from './meta.ts'
import type { StoredChain } from './reader.ts'
import type { ChainUpdate } from './types.ts'

/** Moves the end of the canonical chain, and the indexes that follow it, within one write. It knows nothing of state. */
export class CanonicalMove {
  head: Header
  private readonly store: ChainStore
  private readonly chain: StoredChain
  private readonly transactions: SortedWrites
  private readonly reverted: BlockId[] = []
  private readonly applied: BlockId[] = []
  /** Of the latest blocks applied, which spares reading them back for the log index. */
  private readonly blooms = new Map<number, Bytes>()

  constructor(store: ChainStore, chain: StoredChain, head: Header) {
    this.store = store
    this.chain = chain
    this.head = head
    this.transactions = store.blocks.transactionIndexer()
  }

  /** What waits in memory for `flush`. */
  get bytes(): number {
    return this.transactions.bytes
  }

  get hasMoved(): boolean {
    return this.reverted.length + this.applied.length > 0
  }

  retreat(): void {
    const { blocks, logs, meta } = this.store
    const { head } = this
    this.flush()
    logs.remove(head.number)
    blocks.unindexTransactions(this.chain.block(head.hash)?.transactions ?? [])
    blocks.markSide(head)
    for (const marker of ['safe', 'finalized'] as const)
      if (meta.find(marker) === head.number) meta.set(marker, undefined)
    this.reverted.push(idOf(head))
    this.head = this.chain.canonicalHeader(head.number - 1)
  }

  advance(header: Header, transactions: readonly Transaction[]): void {
    const { blocks, logs } = this.store
    blocks.markCanonical(header)
    blocks.indexTransactions(this.transactions, header.number, transactions)
    this.blooms.set(header.number, header.logsBloom)
    this.blooms.delete(header.number - SECTION_BLOCKS)
    logs.add(header.number, (number) => this.bloomAt(number))
    this.applied.push(idOf(header))
    this.head = header
  }

  flush(): void {
    this.transactions.flush()
  }

  update(): ChainUpdate {
    return { reverted: this.reverted, applied: this.applied, head: idOf(this.head) }
  }

  /** A light client's headers may start part of the way through a section of the log index. */
  private bloomAt(number: number): Bytes {
    const bloom = this.blooms.get(number) ?? this.chain.header(number)?.logsBloom
    return stored(bloom ?? (number < this.chain.oldestState() ? BLANK_HEADER.logsBloom : undefined), `block ${number}`)
  }
}
