import type { Refusal } from '../chain/types.ts'
import type { Hash } from '../primitives/bytes.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import type { Subscribable } from '../runtime/feed.ts'
import type { HeadPace, Stall } from '../runtime/stall.ts'

/** The downloader's modes. A light client has `LightSync` in its place. */
export type SyncMode = 'full' | 'fast' | 'snap'

/** Downloaded since the node started. The healed codes are those of `codes` that came after the ranges. */
export interface StateCounts {
  accounts: number
  accountBytes: number
  slots: number
  slotBytes: number
  codes: number
  codeBytes: number
  healedCodes: number
  healedCodeBytes: number
  nodes: number
  nodeBytes: number
}

export interface StateProgress extends Readonly<StateCounts> {
  /** A fast sync is all healing. */
  readonly phase: 'ranges' | 'healing'
  /** Of the accounts' key space, between 0 and 1. */
  readonly shareDone: number
  /** Of every kind together. */
  readonly bytes: number
  /** Known to be missing. */
  readonly pendingNodes: number
  readonly pendingCodes: number
}

/** A task is a run of up to 192 headers, a block's body or receipts, a range of keys, a trie, a trie node or a code. */
export interface QueueProgress {
  readonly name: string
  /** Tasks that no peer has been asked for. */
  readonly waiting: number
  readonly inFlight: number
  /** Since the queue was opened. */
  readonly done: number
}

/** A sync in progress. The block numbers are those of `eth_syncing`. */
export interface SyncProgress {
  /** `headers` while they are fetched backward from a trusted head, before any block can be imported. */
  readonly stage: 'headers' | 'blocks'
  readonly startingBlock: number
  readonly currentBlock: number
  readonly highestBlock: number
  /** Of the current stage, over the last few seconds. */
  readonly blocksPerSecond: number
  readonly gasPerSecond: number
  /** Undefined until there is a rate. */
  readonly secondsLeft: number | undefined
  readonly queues: readonly QueueProgress[]
  /** Undefined unless this sync has downloaded state. */
  readonly state?: StateProgress | undefined
}

export type SyncEvent =
  | { readonly kind: 'started' | 'progress'; readonly progress: SyncProgress }
  | { readonly kind: 'done'; readonly head: BlockId }
  | { readonly kind: 'failed'; readonly code: string; readonly message: string }

/** An invalid block on the way to a trusted head. */
export interface BadBlock {
  readonly refusal: Refusal
  /** The head that descends from it, and so is invalid too. */
  readonly target: BlockId
  /** The parent of the invalid block. */
  readonly latestValid: Hash
}

export interface PeerRate {
  readonly itemsPerSecond: number
  readonly roundTripMs: number
}

/** The downloader. Before the merge it follows the peer with the most total difficulty by itself. */
export interface Sync {
  /** Undefined while idle, unless a fast or snap sync is unfinished. */
  progress(): SyncProgress | undefined
  /** Each `started` is followed by one `done` or `failed`, with `progress` about once a second in between. */
  readonly events: Subscribable<SyncEvent>
  readonly badBlocks: Subscribable<BadBlock>
  /** What its attempts since the last new block say of why the head stands still. */
  stalls(pace: HeadPace): Stall[]
  /** How fast the peer has served each kind of request, such as `headers`. */
  ratesOf(peer: EthPeer): Readonly<Record<string, PeerRate>>
  /** Before the merge: syncs from a peer that seems far ahead, whatever total difficulty it last claimed. */
  poke(peer: EthPeer): void
  /**
   * Makes a trusted block the head, fetching what is missing. Returns at once; the outcome arrives in `events`. A
   * later call replaces the target and keeps what was downloaded.
   */
  syncTo(target: Hash | Header): void
  /** Gives up the target of `syncTo`, because the head has been chosen in another way. */
  dropTarget(): void
}

export interface SyncService extends Sync {
  start(): void
  stop(): Promise<void>
}
