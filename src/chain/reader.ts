import { type Block, decodeBlock, decodeBody, joinBlock } from '../primitives/block.ts'
import {
  type Address,
  type Bytes,
  copyOf,
  type Hash,
  type Key,
  keyOf,
  ZERO_ADDRESS,
  ZERO_HASH,
} from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import { type BlockId, decodeHeader, type Header } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT, EMPTY_UNCLES_HASH } from '../primitives/keccak.ts'
import { decodeSlimReceipts, type Receipt } from '../primitives/receipt.ts'
import { recoverSender } from '../primitives/transaction-codec.ts'
import type { StateReader, WorldState } from '../primitives/world-state.ts'
import { LruCache } from '../runtime/lru.ts'
import { BlockState } from '../state/block-state.ts'
import type { AccountChange } from '../state/changes.ts'
import { hashedKey, readerOf, type StateSource, trieOf } from '../state/source.ts'
import { asDamage } from '../store/database.ts'
import { openLmdb } from '../store/lmdb.ts'
import { lookUp } from '../trie/lookup.ts'
import { type ChainStore, openChainStore } from './chain-store.ts'
import { type Marker, stored } from './meta.ts'
import { PastStates, stateUnavailable } from './past-states.ts'
import { ServedStates } from './served-states.ts'
import type { AccountProof, BlockRef, ChainReader, LogTerms, ServedState, StateDownloadStatus } from './types.ts'

/** Enough for the longest side branch, and for a search of the logs that the index does not cover yet. */
const HEADER_CACHE_ENTRIES = 2048

export class StoredChain implements ChainReader {
  readonly config: ChainConfig
  readonly genesis: Header
  readonly states: PastStates
  readonly store: ChainStore
  private readonly served: ServedStates
  /** Spares decoding only. Whether a block is stored is always asked of the database. */
  private readonly decoded = new LruCache<Key, Header>(HEADER_CACHE_ENTRIES)

  constructor(store: ChainStore) {
    this.store = store
    this.config = store.meta.config()
    this.genesis = this.canonicalHeader(0)
    this.states = new PastStates(store, this)
    this.served = new ServedStates(store, this, this.states)
  }

  head(): Header {
    return this.canonicalHeader(this.store.meta.get('head'))
  }

  historyHead(): Header {
    return this.marked('historyHead') ?? this.head()
  }

  stateDownload(): StateDownloadStatus | undefined {
    if (!this.states.isStateless()) return undefined
    const { state, meta, download } = this.store
    return {
      root: state.storedRoot(),
      progress: meta.stateProgress(),
      wantedCode: (limit) => download.wantedCode(limit),
    }
  }

  safe(): Header | undefined {
    return this.marked('safe')
  }

  finalized(): Header | undefined {
    return this.marked('finalized')
  }

  canonicalHash(number: number): Hash | undefined {
    return this.store.blocks.canonicalHash(number)
  }

  isCanonical({ number, hash }: BlockId): boolean {
    return this.canonicalHash(number)?.equals(hash) ?? false
  }

  header(ref: BlockRef): Header | undefined {
    return this.read(ref, (id) => {
      const key = keyOf(id.hash)
      let header = this.decoded.get(key)
      if (!header) {
        header = decodeHeader(copyOf(stored(this.store.blocks.header(id), `header ${id.number}`).raw))
        this.decoded.set(key, header)
      }
      return header
    })
  }

  /** Decodes a header that is about to be stored, so that reading it back need not. */
  decodeAndKeep(raw: Bytes): Header {
    const header = decodeHeader(copyOf(raw))
    this.decoded.set(keyOf(header.hash), header)
    return header
  }

  /** The header of a block that the canonical chain must have. */
  canonicalHeader(number: number): Header {
    return stored(this.header(number), `block ${number}`)
  }

  block(ref: BlockRef): Block | undefined {
    return this.read(ref, (id) => {
      const raw = this.joined(id)
      return raw && decodeBlock(raw)
    })
  }

  uncles(hash: Hash): readonly Header[] | undefined {
    if (this.header(hash)?.unclesHash.equals(EMPTY_UNCLES_HASH)) return []
    return this.read(hash, (id) => {
      const body = this.store.blocks.body(id)
      return body && decodeBody(body).uncles
    })
  }

  rawHeader(ref: BlockRef): Bytes | undefined {
    return this.read(ref, (id) => this.store.blocks.header(id)?.raw)
  }

  rawBody(ref: BlockRef): Bytes | undefined {
    return this.read(ref, (id) => this.store.blocks.body(id))
  }

  rawBlock(ref: BlockRef): Bytes | undefined {
    return this.read(ref, (id) => this.joined(id))
  }

  totalDifficulty(ref: BlockRef): bigint | undefined {
    return this.read(ref, (id) => this.store.blocks.header(id)?.totalDifficulty)
  }

  receipts(ref: BlockRef): Receipt[] | undefined {
    return this.read(ref, (id) => {
      const raw = this.store.blocks.receipts(id)
      return raw && decodeSlimReceipts(raw)
    })
  }

  rawReceipts(ref: BlockRef): Bytes | undefined {
    return this.read(ref, (id) => this.store.blocks.receipts(id))
  }

  senders(ref: BlockRef): Address[] | undefined {
    const recovered = (): Address[] | undefined =>
      this.block(ref)?.transactions.map((tx) => recoverSender(tx) ?? ZERO_ADDRESS)
    return this.read(ref, (id) => this.store.blocks.senders(id) ?? recovered())
  }

  findTransaction(hash: Hash): { number: number; index: number } | undefined {
    return this.store.blocks.findTransaction(hash)
  }

  blocksWithLogs(first: number, last: number, terms: LogTerms): Iterable<number> {
    const { logs, meta } = this.store
    return logs.search(first, last, meta.get('head'), terms, (number) => this.canonicalHeader(number).logsBloom)
  }

  oldestState(): number {
    return this.store.meta.get('oldestState')
  }

  changes(ref: BlockRef): AccountChange[] | undefined {
    return this.read(ref, (id) => this.store.blocks.changes(id))
  }

  state(ref: BlockRef): StateReader {
    return readerOf(this.states.values(this.headerForState(ref)))
  }

  scratchState(ref: BlockRef): WorldState {
    const header = this.headerForState(ref)
    return new BlockState(this.states.withTrie(header), header.stateRoot)
  }

  prove(ref: BlockRef, address: Address, slots: readonly Hash[]): AccountProof {
    const header = this.headerForState(ref)
    const source = this.states.withTrie(header)
    const owner = hashedKey(address)
    const account = source.account(owner)
    return {
      account,
      proof: lookUp(trieOf(source), header.stateRoot, owner).proof,
      slots: slots.map((slot) => ({
        slot,
        value: account ? source.slot(owner, hashedKey(slot)) : ZERO_HASH,
        proof: lookUp(trieOf(source, owner), account?.storageRoot ?? EMPTY_TRIE_ROOT, hashedKey(slot)).proof,
      })),
    }
  }

  servedState(root: Hash): ServedState | undefined {
    return this.served.byRoot(root)
  }

  stateSource(ref: BlockRef): StateSource | undefined {
    const header = this.header(ref)
    return header && this.states.findWithTrie(header)
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.store.state.code(codeHash)
  }

  trieNode(hash: Hash): Bytes | undefined {
    return this.served.byHash(hash)
  }

  /** Whether import has nothing to add to what is stored of this block. */
  isImported(id: BlockId): boolean {
    return this.store.blocks.hasSenders(id) || this.isCanonical(id)
  }

  refresh(): void {
    this.store.database.refresh()
  }

  close(): Promise<void> {
    return this.store.database.close()
  }

  private read<T>(ref: BlockRef, read: (id: BlockId) => T): T | undefined {
    const id = this.store.blocks.locate(ref)
    try {
      return id && read(id)
    } catch (error) {
      throw asDamage(error, `a record of block ${id?.number}`)
    }
  }

  private joined(id: BlockId): Bytes | undefined {
    const header = this.store.blocks.header(id)
    const body = this.store.blocks.body(id)
    return header && body && joinBlock(header.raw, body)
  }

  private marked(marker: Marker): Header | undefined {
    const number = this.store.meta.find(marker)
    return number === undefined ? undefined : this.canonicalHeader(number)
  }

  private headerForState(ref: BlockRef): Header {
    const header = this.header(ref)
    if (!header) throw stateUnavailable(`block ${typeof ref === 'number' ? ref : `0x${keyOf(ref)}`} is not known`)
    return header
  }
}

/** Reads the chain in the folder `path`, beside whichever thread or process is writing it. */
export function openChainReader(path: string): StoredChain {
  return new StoredChain(openChainStore(openLmdb(path, { readOnly: true })))
}
