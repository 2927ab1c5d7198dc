import type { Ancestry } from '../consensus/engine.ts'
import type { Account } from '../primitives/account.ts'
import type { Block } from '../primitives/block.ts'
import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import type { BlockCheck } from '../primitives/invalid-block.ts'
import type { Receipt } from '../primitives/receipt.ts'
import type { StateReader, WorldState } from '../primitives/world-state.ts'
import type { Subscribable } from '../runtime/feed.ts'
import type { AccountChange } from '../state/changes.ts'

export type { AccountChange, SlotChange } from '../state/changes.ts'

/** A number names a canonical block. A hash finds side branches too, and blocks that a reorg removed. */
export type BlockRef = number | Hash

export interface AccountProof {
  readonly account: Account | undefined
  readonly proof: readonly Bytes[]
  readonly slots: readonly { readonly slot: Hash; readonly value: Hash; readonly proof: readonly Bytes[] }[]
}

/** A block may match when, for every group, it has a log with one of the group's addresses or topics. */
export type LogTerms = readonly (readonly Bytes[])[]

/** Synchronous reads, from any thread or process. Reads with no `await` between them see one consistent chain. */
export interface ChainReader extends Ancestry {
  readonly config: ChainConfig
  readonly genesis: Header
  head(): Header
  safe(): Header | undefined
  finalized(): Header | undefined
  canonicalHash(number: number): Hash | undefined
  isCanonical(block: BlockId): boolean
  header(ref: BlockRef): Header | undefined
  block(ref: BlockRef): Block | undefined
  rawHeader(ref: BlockRef): Bytes | undefined
  rawBody(ref: BlockRef): Bytes | undefined
  rawBlock(ref: BlockRef): Bytes | undefined
  totalDifficulty(ref: BlockRef): bigint | undefined
  /** Undefined for a block that has not been executed. */
  receipts(ref: BlockRef): Receipt[] | undefined
  /** The same, as `encodeSlimReceipts` writes them. */
  rawReceipts(ref: BlockRef): Bytes | undefined
  /** The sender of each transaction, stored at import. */
  senders(ref: BlockRef): Address[] | undefined
  /** Where a transaction stands in the canonical chain. */
  findTransaction(hash: Hash): { readonly number: number; readonly index: number } | undefined
  /** Canonical block numbers in [first, last], ascending, whose blooms match. */
  blocksWithLogs(first: number, last: number, terms: LogTerms): Iterable<number>
  /** The oldest block whose state can be read. Changes are kept for the blocks after it. */
  oldestState(): number
  /** Undefined outside the state history. */
  changes(ref: BlockRef): AccountChange[] | undefined
  /** The state after a block. Do not keep it across an `await`. Throws `STATE_UNAVAILABLE`. */
  state(ref: BlockRef): StateReader
  /** A throwaway copy of that state to build on, with roots, for recent blocks. Throws `STATE_UNAVAILABLE`. */
  scratchState(ref: BlockRef): WorldState
  /** Merkle proofs, for recent blocks. Throws `STATE_UNAVAILABLE`. */
  prove(ref: BlockRef, address: Address, slots: readonly Hash[]): AccountProof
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
  /** Only `invalid` says that the block is bad. */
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
   * Verifies, executes and stores encoded blocks, parents first. A call commits its blocks together, and the next
   * call's signatures are checked meanwhile, so keep two calls in flight when catching up.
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
