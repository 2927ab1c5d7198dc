import { type Block, decodeBlock, joinBlock } from '../primitives/block.ts'
import { type Bytes, copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { decodeSlimReceipts, type Receipt } from '../primitives/receipt.ts'
import { emptyBodyOf } from '../protocols/eth/body-roots.ts'
import type { TransactionPlace, TransactionStatus } from '../protocols/les/messages.ts'
import { LruCache } from '../runtime/lru.ts'
import { KiB, MiB } from '../runtime/units.ts'
import { bodyRequest, receiptsRequest } from './chain-requests.ts'
import { lie } from './proof.ts'
import type { ProvenHeaders } from './proven-headers.ts'
import type { Request, Retriever } from './retriever.ts'

/** For each of blocks and receipts, encoded. They take a few times as much once decoded. */
const CACHE_BYTES = 4 * MiB
const INDEXED_TRANSACTIONS = 32_768

/** Bodies and receipts, each proven against its header. */
export class ProvenBlocks {
  private readonly headers: ProvenHeaders
  private readonly retriever: Retriever
  private readonly blocks = new LruCache<Key, Block>(CACHE_BYTES, ({ raw }) => raw.length + KiB)
  private readonly receiptLists = new LruCache<Key, Bytes>(CACHE_BYTES, ({ length }) => length + KiB)
  /** Of the transactions in blocks that were fetched. Full nodes offer no look-up by hash. */
  private readonly places = new LruCache<Key, TransactionPlace>(INDEXED_TRANSACTIONS)

  constructor(headers: ProvenHeaders, retriever: Retriever) {
    this.headers = headers
    this.retriever = retriever
  }

  async block(header: Header): Promise<Block> {
    const known = this.blocks.get(keyOf(header.hash))
    if (known) return known
    const body = emptyBodyOf(header) ?? (await this.retriever.retrieve(bodyRequest(header)))
    const block = decodeBlock(copyOf(joinBlock(header.raw, body)))
    this.remember(block)
    return block
  }

  /** For a block whose body is known to match its header. */
  remember(block: Block): void {
    const { number } = block.header
    const hash = copyOf(block.header.hash)
    this.blocks.set(keyOf(hash), block)
    for (const [index, tx] of block.transactions.entries()) this.places.set(keyOf(tx.hash), { number, hash, index })
  }

  async receipts(header: Header): Promise<Receipt[]> {
    if (header.receiptsRoot.equals(EMPTY_TRIE_ROOT)) return []
    const key = keyOf(header.hash)
    const raw = this.receiptLists.get(key) ?? (await this.retriever.retrieve(receiptsRequest(header)))
    this.receiptLists.set(key, raw)
    return decodeSlimReceipts(raw)
  }

  /** Where a transaction is in the canonical chain. That it is nowhere cannot be proven, and so is an error. */
  async locate(hash: Hash): Promise<TransactionPlace> {
    const known = this.places.get(keyOf(hash))
    if (known && (await this.headers.isCanonical(known))) return known
    return this.retriever.retrieve(this.placeRequest(hash))
  }

  private placeRequest(hash: Hash): Request<TransactionStatus[], TransactionPlace> {
    return {
      key: `place ${keyOf(hash)}`,
      what: `which block has transaction 0x${keyOf(hash)}, if any does`,
      once: true,
      overLes: (server) => server.transactionStatus(hash),
      check: async ([status]) => {
        const place = status?.place
        const header = place && (await this.headers.find(place.number))
        // An honest server may be on another branch.
        if (!place || !header?.hash.equals(place.hash)) return undefined
        const { transactions } = await this.block(header)
        if (!transactions[place.index]?.hash.equals(hash)) throw lie('a wrong place for a transaction')
        return place
      },
    }
  }
}
