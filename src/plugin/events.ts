import type { ChainUpdate } from '../chain/types.ts'
import type { BlockArrival } from '../gossip/arrival.ts'
import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import type { SyncProgress } from '../sync/types.ts'
import { defineEvent, defineRequest } from './bus.ts'

export interface PeerEvent {
  /** The node ID in hex. */
  readonly id: string
  /** Chosen by the peer, so not to be trusted. */
  readonly name: string
  /** How many peers the node has now. */
  readonly peerCount: number
}

export const PeerJoined = defineEvent<PeerEvent>('peer.joined')
export const PeerLeft = defineEvent<PeerEvent & { readonly reason: string }>('peer.left')

/** Gossip brought a new block with a sound header, not yet executed, or this node sealed one. */
export const BlockArrived = defineEvent<BlockArrival>('gossip.block')
/** A block was stored, on any branch. */
export const BlockImported = defineEvent<BlockId>('chain.imported')
/** The head moved, perhaps by many blocks. To see every block exactly once, use `context.follow`. */
export const NewHead = defineEvent<BlockId>('chain.head')
/** The head moved and blocks left the chain. `NewHead` comes after it. */
export const Reorg = defineEvent<ChainUpdate>('chain.reorg')

/** The pool took a transaction. `raw` has no blob sidecar. */
export const PendingTransaction = defineEvent<{ readonly hash: Hash; readonly sender: Address; readonly raw: Bytes }>(
  'pool.pending',
)
/** From an encoded transaction to its hash. The pool answers it. */
export const SubmitTransaction = defineRequest<Bytes, Hash>('pool.submit')

export const SyncStarted = defineEvent<SyncProgress>('sync.started')
/** About once a second. */
export const SyncProgressed = defineEvent<SyncProgress>('sync.progressed')
export const SyncDone = defineEvent<{ readonly head: BlockId }>('sync.done')
export const SyncFailed = defineEvent<{ readonly code: string; readonly message: string }>('sync.failed')

export const PluginStarted = defineEvent<{ readonly name: string }>('plugin.started')
/** `error` is set if it failed. */
export const PluginStopped = defineEvent<{ readonly name: string; readonly error?: string | undefined }>(
  'plugin.stopped',
)
