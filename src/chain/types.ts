import type { Ancestry } from '../consensus/engine.ts'
import type { Account } from '../primitives/account.ts'
import type { Block } from '../primitives/block.ts'
import type { Address, Bytes, Hash, Key } from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import type { BlockCheck } from '../primitives/invalid-block.ts'
import type { Receipt } from '../primitives/receipt.ts'
import type { StateReader, WorldState } from '../primitives/world-state.ts'
import type { Subscribable } from '../runtime/feed.ts'
import type { AccountChange } from '../state/changes.ts'
import type { FlatEntry, StateSource } from '../state/source.ts'
import type { StateBatch, StateWants } from '../state/state-download.ts'

export type { AccountChange, SlotChange } from '../state/changes.ts'

/** A number names a canonical block. A hash finds side branches too, and blocks that a reorg removed. */
export type BlockRef = number | Hash

/**
 * How far a block has been checked. `header`: a light client has no more. `downloaded`: it came with its receipts, and
 * was not executed. `stored`: a side block that has passed every check but execution. `stale`: a side block that was
 * checked under rules that have changed since, and will be checked again before it is built on or made the head.
 */
export type BlockStatus = 'header' | 'downloaded' | 'stored' | 'executed' | 'stale'

export interface AccountProof {
  readonly account: Account | undefined
  readonly proof: readonly Bytes[]
  readonly slots: readonly { readonly slot: Hash; readonly value: Hash; readonly proof: readonly Bytes[] }[]
}

/** A block may match when, for every group, it has a log with one of the group's addresses or topics. */
export type LogTerms = readonly (readonly Bytes[])[]

export interface StateDownloadStatus {
  /** The root of what is stored so far. The download is whole when this is the pivot's and no code is wanted. */
  readonly root: Hash
  /** As the last batch left it. */
  readonly progress: Bytes | undefined
  /** Code that stored accounts have and the database lacks. */
  wantedCode(limit: number): Hash[]
}

export interface ServedState {
  /** From `origin` on: an account's slots, trimmed, or with `account` empty the accounts in their slim form. */
  entries(account: Key, origin: Key): Iterable<FlatEntry>
  readonly source: StateSource
}

/** What the limits on history are, and how far they have been met. A limit that is undefined is none. */
export interface HistoryExtent {
  /** How many blocks keep their bodies and receipts. */
  readonly keptBlocks: number | undefined
  /** How many blocks are meant to have their transactions indexed. */
  readonly indexedBlocks: number | undefined
  /** `findTransaction` covers the blocks from this one on. */
  readonly oldestIndexed: number
  /** How many older blocks still wait to be indexed. */
  readonly unindexedBlocks: number
  /** No reorg or rewind may go back past this block, since it would need bodies that are dropped or soon will be. */
  readonly oldestFork: number
}

/** Synchronous reads, from any thread or process. Reads with no `await` between them see one consistent chain. */
export interface ChainReader extends Ancestry {
  readonly config: ChainConfig
  readonly genesis: Header
  head(): Header
  /** The last canonical block. It is past the head while blocks are downloaded ahead of their state. */
  historyHead(): Header
  /** Undefined unless the chain lacks its state: in a fast or snap sync, or as a light client. */
  stateDownload(): StateDownloadStatus | undefined
  safe(): Header | undefined
  finalized(): Header | undefined
  canonicalHash(number: number): Hash | undefined
  isCanonical(block: BlockId): boolean
  status(ref: BlockRef): BlockStatus | undefined
  header(ref: BlockRef): Header | undefined
  block(ref: BlockRef): Block | undefined
  rawHeader(ref: BlockRef): Bytes | undefined
  rawBody(ref: BlockRef): Bytes | undefined
  rawBlock(ref: BlockRef): Bytes | undefined
  totalDifficulty(ref: BlockRef): bigint | undefined
  /** Undefined for a side block that has not been executed. */
  receipts(ref: BlockRef): Receipt[] | undefined
  /** The same, as `encodeSlimReceipts` writes them. */
  rawReceipts(ref: BlockRef): Bytes | undefined
  /** The sender of each transaction: stored at import, and recovered now for a block that was not executed. */
  senders(ref: BlockRef): Address[] | undefined
  /** The blocks between the genesis and this one have lost their bodies, receipts and senders. 0 if none has. */
  oldestBlock(): number
  history(): HistoryExtent
  /** Where a transaction stands in the canonical chain, as far back as that is indexed. */
  findTransaction(hash: Hash): { readonly number: number; readonly index: number } | undefined
  /** Canonical block numbers in [first, last], ascending, whose blooms match. Throws `REORGED` if the last is replaced meanwhile. */
  blocksWithLogs(first: number, last: number, terms: LogTerms): Iterable<number>
  /** The oldest block whose state can be read. Changes are kept for the blocks after it. A light client's headers start here. */
  oldestState(): number
  /** Undefined outside the state history. */
  changes(ref: BlockRef): AccountChange[] | undefined
  /** The state after a block, wherever the head goes. This, and a read once it is gone, throw `STATE_UNAVAILABLE`. */
  state(ref: BlockRef): StateReader
  /** A throwaway copy of that state to build on, with roots, for recent blocks. Throws `STATE_UNAVAILABLE`. */
  scratchState(ref: BlockRef): WorldState
  /** Merkle proofs, for recent blocks. Throws `STATE_UNAVAILABLE`. */
  prove(ref: BlockRef, address: Address, slots: readonly Hash[]): AccountProof
  /** One of the recent canonical states, for serving it in key order. Do not `await` within an iteration. */
  servedState(root: Hash): ServedState | undefined
  /** The state after a recent block on any branch, with its trie. */
  stateSource(ref: BlockRef): StateSource | undefined
  code(codeHash: Hash): Bytes | undefined
  /** A trie node of a recent state. It finds none unless the chain was opened with `indexNodes`. */
  trieNode(hash: Hash): Bytes | undefined
  /** Moves on to the latest commit. The node's own reader does so by itself before it reports an update. */
  refresh(): void
}

/** One committed move of the head. */
export interface ChainUpdate {
  /** Blocks that left the canonical chain, newest first. */
  readonly reverted: readonly BlockId[]
  /** Blocks that joined it, oldest first. */
  readonly applied: readonly BlockId[]
  readonly head: BlockId
}

/** Why a block was not imported. Local faults are thrown instead. */
export interface Refusal {
  /** Its position in the request. */
  readonly index: number
  /** The block at fault, which in a reorg may be an ancestor. Undefined if it could not be decoded. */
  readonly block: BlockId | undefined
  /** Only `invalid` says that the block is bad. While the state is downloading, no parent counts as known. */
  readonly kind: 'invalid' | 'future' | 'unknown-parent' | 'too-deep' | 'unsupported-fork'
  readonly check?: BlockCheck | undefined
  readonly code: string
  /** Names the block's number and the rule. */
  readonly message: string
}

export interface ImportResult {
  /** New blocks that were stored, on any branch. */
  readonly imported: number
  readonly known: number
  readonly transactions: number
  readonly gasUsed: bigint
  /** Import stopped here. The blocks before it are kept. */
  readonly refusal?: Refusal | undefined
}

export interface ImportOptions {
  /**
   * `auto`, the default, follows the most total difficulty, and after the merge the last block imported.
   * `keep` executes and stores blocks without moving the head, as `engine_newPayload` needs.
   */
  readonly head?: 'auto' | 'keep' | undefined
}

export interface ForkChoice {
  readonly head: Hash
  /** Left as they are when undefined. */
  readonly safe?: Hash | undefined
  readonly finalized?: Hash | undefined
}

/** The only way to move the head. Requests take effect in the order they were made. */
export interface ChainWriter {
  /**
   * Verifies, executes and stores encoded blocks, parents first. While one call is executed the next has its
   * signatures checked, so keep more than one in flight when catching up.
   */
  importBlocks(blocks: readonly Bytes[], options?: ImportOptions): Promise<ImportResult>
  /**
   * Makes a stored block the head, or says why it cannot be. Throws `UNKNOWN_BLOCK`, or `BAD_FORK_CHOICE` if `safe`
   * or `finalized` is not that block or an ancestor of it.
   */
  setHead(choice: ForkChoice): Promise<Refusal | undefined>
  /** Checks a header's rules and seal against its stored parent, without waiting for imports in progress. */
  checkHeader(rawHeader: Bytes): Promise<Refusal | undefined>
  readonly updates: Subscribable<ChainUpdate>
  /** Each block that was stored, on any branch. */
  readonly imports: Subscribable<BlockId>
}

/** A block to be stored without being executed. A light client gives only the header. */
export interface HistoryBlock {
  readonly header: Bytes
  /** The caller has checked these against the header's roots. Receipts are as `encodeSlimReceipts` writes them. */
  readonly data?: { readonly body: Bytes; readonly receipts: Bytes } | undefined
}

/** Consecutive headers, oldest first, for whose last the user or a consensus client vouches. */
export interface TrustedHeaders extends Omit<ForkChoice, 'head'> {
  readonly headers: readonly Bytes[]
  /** That of the first. It is used only if they do not join the stored chain. */
  readonly totalDifficulty: bigint
}

/**
 * How fast, snap and light sync fill a new chain: blocks up to a pivot without executing them, and the pivot's state.
 * Until `adoptState` the head stays at the genesis, except for a light client, whose head follows its headers.
 * Requests share the order of `ChainWriter`'s.
 */
export interface DownloadWriter {
  /** Checks every header rule and seal. Throws `HAS_STATE` if the chain has executed blocks. */
  importHistory(blocks: readonly HistoryBlock[]): Promise<ImportResult>
  /**
   * For a light client: makes the last header the head, on trust. Unless they join the stored chain they
   * replace it, all but its genesis. `safe` and `finalized` are marked if they are stored.
   */
  trustHeaders(trusted: TrustedHeaders): Promise<void>
  /** Stores proven state, and says what it showed to be missing. */
  importState(batch: StateBatch): Promise<StateWants>
  /**
   * Makes a stored block the head, and drops all but its ancestors. Throws `STATE_INCOMPLETE` unless its whole state is
   * stored.
   */
  adoptState(pivot: Hash): Promise<void>
  /** Drops what was downloaded and goes back to the genesis, for a full sync. */
  abandonState(): Promise<void>
}
