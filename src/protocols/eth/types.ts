import type { Peer } from '../../p2p/types.ts'
import type { Bytes, Hash } from '../../primitives/bytes.ts'
import type { BlockId, Header } from '../../primitives/header.ts'
import type { Subscribable, Unsubscribe } from '../../runtime/feed.ts'

/** EIP-2124. */
export interface ForkId {
  /** 4 bytes. */
  readonly hash: Bytes
  /** The block number or time of the next fork, or 0. */
  readonly next: bigint
}

/** Why the fork ID of a peer with our genesis does not fit ours. */
export interface ForkDispute {
  /** Who lacks a fork that the other has passed. */
  readonly lacking: 'we' | 'they'
  /** The block number or time of that fork, if the IDs show it. */
  readonly at: bigint | undefined
  /** It begins with the block after our head. */
  readonly stopsHere: boolean
}

/** What a peer claims about its chain. */
export interface PeerHead {
  readonly hash: Hash
  /** Before eth/69, unknown until the peer relays a block. */
  readonly number: number | undefined
  /** Undefined from eth/69. */
  readonly totalDifficulty: bigint | undefined
}

/** What a peer's version can do, so that no caller compares version numbers. */
export interface EthFeatures {
  /** `NewBlock` and `NewBlockHashes`: before eth/69. */
  readonly blockGossip: boolean
  /** Announcing and fetching transactions by hash: from eth/65. */
  readonly transactionAnnouncements: boolean
  /** From eth/63. */
  readonly receipts: boolean
  /** `GetNodeData`: eth/63 to 66. */
  readonly nodeData: boolean
}

export interface HeaderQuery {
  /** A block number or hash. */
  readonly origin: number | Hash
  readonly limit: number
  /** Blocks left out between one header and the next. */
  readonly skip?: number | undefined
  readonly reverse?: boolean | undefined
}

export interface RequestOptions {
  readonly signal?: AbortSignal | undefined
  /** Default 20 s. */
  readonly timeoutMs?: number | undefined
}

export interface TransactionAnnouncement {
  readonly hash: Hash
  /** Undefined from a peer before eth/68, as is `size`. */
  readonly type: number | undefined
  readonly size: number | undefined
}

export interface NewBlock {
  readonly header: Header
  /** The encoded block. Nothing but its header has been decoded, and nothing has been verified. */
  readonly raw: Bytes
  readonly totalDifficulty: bigint
}

/**
 * A peer on any version of eth.
 *
 * Up to 256 requests may be in flight. One rejects with `TIMEOUT`, `PEER_LEFT` or its signal's reason. A reply
 * may be short or empty. A malformed one drops the peer.
 *
 * A send queues its message at once and resolves when the socket has room for more, or the peer has left. It never
 * rejects. Transactions are EIP-2718 envelopes, undecoded. Check `features` before using what a version may lack.
 */
export interface EthPeer extends Peer {
  /** For display. */
  readonly version: number
  readonly features: EthFeatures
  readonly head: PeerHead
  /** The oldest block whose body and receipts it serves. */
  readonly earliestBlock: number
  /**
   * The headers have the origin and the numbers asked for, and are linked if they are consecutive. Rejects with
   * `UNSUPPORTED_FORK` if the hash names a header that this release cannot read.
   */
  getHeaders(query: HeaderQuery, options?: RequestOptions): Promise<Header[]>
  /** Encoded bodies, not checked against their headers. Some peers leave out those they lack, and carry on. */
  getBodies(hashes: readonly Hash[], options?: RequestOptions): Promise<Bytes[]>
  /** Each block's whole list, as `encodeSlimReceipts` writes it, not checked against its root. */
  getReceipts(headers: readonly Header[], options?: RequestOptions): Promise<Bytes[]>
  /** Trie nodes and code, not checked against their hashes. */
  getNodeData(hashes: readonly Hash[], options?: RequestOptions): Promise<Bytes[]>
  sendNewBlock(rawBlock: Bytes, totalDifficulty: bigint): Promise<void>
  sendNewBlockHashes(blocks: readonly BlockId[]): Promise<void>
  sendTransactions(transactions: readonly Bytes[]): Promise<void>
  announceTransactions(transactions: readonly { hash: Hash; type: number; size: number }[]): Promise<void>
  /** The reply goes to the `pooledTransactions` handlers, however late it is. */
  requestPooledTransactions(hashes: readonly Hash[]): Promise<void>
}

type Handled = void | Promise<void>

/**
 * Gossip messages. With no handler they are ignored, and requests for transactions get an empty reply. The peer's next
 * message waits for a returned promise, so never await a request to that peer in one. Throwing a `PeerFault` or a
 * `DecodeError` penalises the peer. Payloads are views of the whole message: `copyOf` what you keep.
 */
export interface EthHandlers {
  newBlock?(peer: EthPeer, block: NewBlock): Handled
  newBlockHashes?(peer: EthPeer, blocks: readonly BlockId[]): Handled
  /** A broadcast, never a reply. */
  transactions?(peer: EthPeer, transactions: readonly Bytes[]): Handled
  newPooledTransactionHashes?(peer: EthPeer, announcements: readonly TransactionAnnouncement[]): Handled
  /** The reply to the `requestPooledTransactions` call that asked for `requested`. */
  pooledTransactions?(peer: EthPeer, transactions: readonly Bytes[], requested: readonly Hash[]): Handled
  /** Answers `GetPooledTransactions`, a hash at a time, until the reply is full. */
  getPooledTransaction?(peer: EthPeer, hash: Hash): Bytes | undefined
  /** Answers a whole `GetNodeData`. */
  getNodeData?(peer: EthPeer, hashes: readonly Hash[]): Promise<Bytes[]> | undefined
}

/** The eth protocol, over all peers. */
export interface Eth {
  readonly networkId: bigint
  readonly joined: Subscribable<EthPeer>
  readonly left: Subscribable<EthPeer>
  peers(): EthPeer[]
  /** Every attached handler of a message is called. */
  handle(handlers: EthHandlers): Unsubscribe
  /** Ours, at the current head. */
  forkId(): ForkId
  acceptsForkId(remote: ForkId): boolean
  /** With peers that were turned away in the last hour. */
  forkDisputes(): ForkDispute[]
  /** Whether the chain is known to have merged, so that eth/69 and later are offered. */
  isMerged(): boolean
  /** Says that it has, because a trusted head was given. */
  assumeMerged(): void
  /** Tells our head to the peers that seem to be behind it. Old versions learn of it in no other way. */
  announceHead(): void
}

export interface EthService extends Eth {
  stop(): void
}
