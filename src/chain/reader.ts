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
import { type AccountChange, decodeChanges } from '../state/changes.ts'
import { pin, pinnedSource, pinnedValues } from '../state/pinned.ts'
import { hashedKey, type OrderedSource, readerOf, type StateSource, trieOf } from '../state/source.ts'
import { asDamage } from '../store/database.ts'
import { openLmdb } from '../store/lmdb.ts'
import { lookUp } from '../trie/lookup.ts'
import { historyExtent } from './history/limits.ts'
import { splitAddresses } from './import/shared-senders.ts'
import { searchLogs } from './log-search.ts'
import { RecentChain } from './recent/recent-chain.ts'
import { ServedStates } from './recent/served-states.ts'
import { States, stateUnavailable } from './recent/states.ts'
import { type BlockRecord, type Part, readPart } from './stored/block-record.ts'
import { type ChainStore, openChainStore } from './stored/chain-store.ts'
import { stored } from './stored/meta.ts'
import { Rulebooks } from './stored/rulebooks.ts'
import type {
  AccountProof,
  BlockRef,
  BlockStatus,
  ChainReader,
  HistoryExtent,
  LogTerms,
  ServedState,
  StateDownloadStatus,
} from './types.ts'

/** Enough for the longest side branch, and for a search of the logs that the index does not cover yet. */
const HEADER_CACHE_ENTRIES = 2048

/** The chain as one whole: its newest blocks and their layers from the journal, and the rest from the tables. */
export class StoredChain implements ChainReader {
  readonly config: ChainConfig
  readonly genesis: Header
  readonly rulebooks: Rulebooks
  readonly recent: RecentChain
  readonly states: States
  readonly store: ChainStore
  private readonly served: ServedStates
  /** Spares decoding only. Whether a block is stored is always asked of the database. */
  private readonly decoded = new LruCache<Key, Header>(HEADER_CACHE_ENTRIES)
  private readonly version = (): number => this.recent.version

  constructor(store: ChainStore) {
    this.store = store
    this.config = store.meta.config()
    this.rulebooks = new Rulebooks(store.meta)
    this.recent = new RecentChain(store)
    this.genesis = this.canonicalHeader(0)
    this.states = new States(store, this.recent, this)
    this.served = new ServedStates(store, this.recent, this)
  }

  head(): Header {
    return this.canonicalHeader(this.headNumber())
  }

  historyHead(): Header {
    return this.canonicalHeader(this.store.meta.find('historyHead') ?? this.headNumber())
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

  marker(name: 'safe' | 'finalized'): number | undefined {
    const { head } = this.recent
    return head ? head[name] : this.store.meta.find(name)
  }

  canonicalHash(number: number): Hash | undefined {
    const { head } = this.recent
    if (head && number > head.junction) return head.applied[number - head.junction - 1]?.block.hash
    return this.store.blocks.canonicalHash(number)
  }

  isCanonical({ number, hash }: BlockId): boolean {
    return this.canonicalHash(number)?.equals(hash) ?? false
  }

  locate(ref: BlockRef): BlockId | undefined {
    if (typeof ref === 'number') {
      const hash = this.canonicalHash(ref)
      return hash && { number: ref, hash }
    }
    const recent = this.recent.block(ref)
    const number = recent === undefined ? this.store.blocks.numberOf(ref) : recent?.number
    if (number === undefined) return undefined
    const id = { number, hash: ref }
    // A side block expires with the undo records, though only a flush deletes it.
    return number > (this.recent.head?.oldestState ?? -1) || this.isCanonical(id) ? id : undefined
  }

  record(ref: BlockRef): BlockRecord | undefined {
    return this.read(ref, (record) => record)
  }

  status(ref: BlockRef): BlockStatus | undefined {
    return this.read(ref, (record) => {
      const holds = this.rulebooks.stillHold(record, () => this.decode(record)) || this.isCanonical(record)
      return holds ? record.status : 'stale'
    })
  }

  header(ref: BlockRef): Header | undefined {
    const id = this.locate(ref)
    return id && (this.decoded.get(keyOf(id.hash)) ?? this.readAt(id, (record) => this.decode(record)))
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
    return this.read(ref, (record) => {
      const raw = joined(record)
      return raw && decodeBlock(raw)
    })
  }

  uncles(hash: Hash): readonly Header[] | undefined {
    if (this.header(hash)?.unclesHash.equals(EMPTY_UNCLES_HASH)) return []
    return this.part(hash, 'body', (body) => decodeBody(body).uncles)
  }

  rawHeader(ref: BlockRef): Bytes | undefined {
    return this.read(ref, (record) => record.rawHeader())
  }

  rawBody(ref: BlockRef): Bytes | undefined {
    return this.part(ref, 'body', (raw) => raw)
  }

  rawBlock(ref: BlockRef): Bytes | undefined {
    return this.read(ref, joined)
  }

  totalDifficulty(ref: BlockRef): bigint | undefined {
    return this.record(ref)?.totalDifficulty
  }

  receipts(ref: BlockRef): Receipt[] | undefined {
    return this.part(ref, 'receipts', decodeSlimReceipts)
  }

  rawReceipts(ref: BlockRef): Bytes | undefined {
    return this.part(ref, 'receipts', (raw) => raw)
  }

  senders(ref: BlockRef): Address[] | undefined {
    const recorded = this.part(ref, 'senders', splitAddresses)
    return recorded ?? this.block(ref)?.transactions.map((tx) => recoverSender(tx) ?? ZERO_ADDRESS)
  }

  oldestBlock(): number {
    return this.store.blocks.oldest()
  }

  history(): HistoryExtent {
    return historyExtent(this)
  }

  findTransaction(hash: Hash): { number: number; index: number } | undefined {
    const { head, layers } = this.recent
    const recent = head && layers.transaction(hash, head.layer)
    if (recent && this.isCanonical(recent.block)) return { number: recent.block.number, index: recent.index }
    const older = this.store.transactions.find(hash)
    return older && older.number <= (head?.junction ?? older.number) ? older : undefined
  }

  blocksWithLogs(first: number, last: number, terms: LogTerms): Iterable<number> {
    const end = Math.min(Math.floor(last), this.headNumber())
    return end >= Math.max(first, 0) ? searchLogs(this, first, stored(this.locate(end), `block ${end}`), terms) : []
  }

  oldestState(): number {
    return this.recent.head?.oldestState ?? this.store.meta.get('oldestState')
  }

  changes(ref: BlockRef): AccountChange[] | undefined {
    const id = this.locate(ref)
    if (id?.number === 0) return this.part(ref, 'changes', decodeChanges) ?? this.store.allocation.changes()
    return id && id.number > this.oldestState() ? this.part(ref, 'changes', decodeChanges) : undefined
  }

  state(ref: BlockRef): StateReader {
    const header = this.headerForState(ref)
    return readerOf(pinnedValues(pin(this.version, () => this.states.values(header))))
  }

  scratchState(ref: BlockRef): WorldState {
    const header = this.headerForState(ref)
    return new BlockState(this.pinnedWithTrie(header), header.stateRoot)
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
    const header = this.states.isStateless() ? undefined : this.served.blockWithRoot(root)
    const source = header && this.states.findWithTrie(header) && this.pinnedWithTrie(header)
    return source && { source, entries: source.entries }
  }

  stateSource(ref: BlockRef): StateSource | undefined {
    const header = this.header(ref)
    return header && this.states.findWithTrie(header) && this.pinnedWithTrie(header)
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.recent.layers.code(keyOf(codeHash)) ?? this.store.state.code(codeHash)
  }

  trieNode(hash: Hash): Bytes | undefined {
    return this.states.isStateless() ? undefined : this.served.nodeByHash(hash)
  }

  refresh(): void {
    this.store.database.refresh()
  }

  close(): Promise<void> {
    return this.store.database.close()
  }

  private headNumber(): number {
    return this.recent.head?.layer.block.number ?? this.store.meta.get('head')
  }

  private read<T>(ref: BlockRef, read: (record: BlockRecord) => T): T | undefined {
    const id = this.locate(ref)
    return id && this.readAt(id, read)
  }

  private readAt<T>(id: BlockId, read: (record: BlockRecord) => T): T {
    try {
      return read(stored(this.recent.block(id.hash) ?? this.store.blocks.find(id), `block ${id.number}`))
    } catch (error) {
      throw asDamage(error, `a record of block ${id.number}`)
    }
  }

  private part<T>(ref: BlockRef, part: Part, decode: (bytes: Bytes) => T): T | undefined {
    return this.read(ref, (record) => {
      const bytes = readPart(record, part)
      return bytes && decode(bytes)
    })
  }

  private decode(record: BlockRecord): Header {
    return this.decoded.get(keyOf(record.hash)) ?? this.decodeAndKeep(record.rawHeader())
  }

  private marked(marker: 'safe' | 'finalized'): Header | undefined {
    const number = this.marker(marker)
    return number === undefined ? undefined : this.canonicalHeader(number)
  }

  private pinnedWithTrie(header: Header): OrderedSource {
    return pinnedSource(pin(this.version, () => this.states.withTrie(header)))
  }

  private headerForState(ref: BlockRef): Header {
    const header = this.header(ref)
    if (!header) throw stateUnavailable(`block ${typeof ref === 'number' ? ref : `0x${keyOf(ref)}`} is not known`)
    return header
  }
}

function joined(record: BlockRecord): Bytes | undefined {
  const body = readPart(record, 'body')
  return body && joinBlock(record.rawHeader(), body)
}

/** Reads the chain in the folder `path`, beside whichever thread or process is writing it. */
export function openChainReader(path: string): StoredChain {
  return new StoredChain(openChainStore(openLmdb(path, { readOnly: true })))
}
