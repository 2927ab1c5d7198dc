import type { DisconnectReason, Penalty } from '../../p2p/disconnect.ts'
import type { Channel, Endpoint, NodeId } from '../../p2p/types.ts'
import { decodeBlockHeader } from '../../primitives/block.ts'
import { type Bytes, copyOf, type Hash } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import type { BlockId, Header } from '../../primitives/header.ts'
import { type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import type { PublicKey } from '../../primitives/secp256k1.ts'
import { envelopeItem } from '../../primitives/transaction-codec.ts'
import type { Clock } from '../../runtime/clock.ts'
import { assert } from '../../runtime/errors.ts'
import { announcementItems, headerQueryItems, readTransactions } from './messages.ts'
import { badParts, ReceiptParts, readFullReceipts, readHeaders, readRawItems } from './replies.ts'
import { Requests } from './requests.ts'
import { blockRangeItems, type Holdings } from './status.ts'
import type { EthHandlers, EthPeer, HeaderQuery, NewBlock, PeerHead, RequestOptions } from './types.ts'
import { type Dialect, EthCode, hasMessage } from './versions.ts'

export interface RemotePeerOptions {
  readonly channel: Channel
  readonly dialect: Dialect
  readonly holdings: Holdings
  /** Our head, as the status message gave it. */
  readonly told: BlockId
  readonly handlers: Required<EthHandlers>
  readonly config: ChainConfig
  readonly clock: Clock
}

/** What we send to a peer, in the form that its version expects. */
export class RemotePeer implements EthPeer {
  readonly id: NodeId
  readonly publicKey: PublicKey
  readonly name: string
  readonly remote: Endpoint
  readonly inbound: boolean
  readonly signal: AbortSignal
  readonly version: number
  readonly features: Dialect
  readonly channel: Channel
  readonly requests: Requests
  head: PeerHead
  earliestBlock: number
  /** The last block that the peer heard of from us, or relayed to us. */
  told: BlockId
  private readonly handlers: Required<EthHandlers>
  private readonly config: ChainConfig

  constructor({ channel, dialect, holdings, told, handlers, config, clock }: RemotePeerOptions) {
    const { peer } = channel
    this.id = peer.id
    this.publicKey = peer.publicKey
    this.name = peer.name
    this.remote = peer.remote
    this.inbound = peer.inbound
    this.signal = peer.signal
    this.version = dialect.version
    this.features = dialect
    this.channel = channel
    this.requests = new Requests(channel, dialect.requestIds, clock)
    this.head = holdings.head
    this.earliestBlock = holdings.earliestBlock
    this.told = told
    this.handlers = handlers
    this.config = config
  }

  disconnect(reason?: DisconnectReason): void {
    this.channel.peer.disconnect(reason)
  }

  penalise(penalty: Penalty, why: string): void {
    this.channel.peer.penalise(penalty, why)
  }

  /** A peer relays a block before executing it, so only the parent is surely there. */
  noteRelayed({ header, totalDifficulty }: NewBlock): void {
    this.told = { number: header.number, hash: header.hash }
    const parentDifficulty = totalDifficulty - header.difficulty
    if (header.number === 0 || parentDifficulty <= (this.head.totalDifficulty ?? 0n)) return
    this.head = { hash: copyOf(header.parentHash), number: header.number - 1, totalDifficulty: parentDifficulty }
  }

  async getHeaders(query: HeaderQuery, options?: RequestOptions): Promise<Header[]> {
    const read = (reply: RlpReader): Header[] => readHeaders(reply, query, this.config)
    const headers = await this.ask(EthCode.getBlockHeaders, [headerQueryItems(query)], read, options)
    const number = this.head.number ?? headers.find(({ hash }) => hash.equals(this.head.hash))?.number
    this.head = { ...this.head, number }
    return headers
  }

  getBodies(hashes: readonly Hash[], options?: RequestOptions): Promise<Bytes[]> {
    return this.ask(EthCode.getBlockBodies, [hashes], (reply) => readRawItems(reply, hashes.length), options)
  }

  getReceipts(headers: readonly Header[], options?: RequestOptions): Promise<Bytes[]> {
    if (this.features.partialReceipts) return this.getReceiptsInParts(headers, options)
    const read = this.features.slimReceipts ? readRawItems : readFullReceipts
    const hashes = headers.map(({ hash }) => hash)
    return this.ask(EthCode.getReceipts, [hashes], (reply) => read(reply, hashes.length), options)
  }

  getNodeData(hashes: readonly Hash[], options?: RequestOptions): Promise<Bytes[]> {
    const read = (reply: RlpReader): Bytes[] => reply.listOf((items) => items.bytes(), hashes.length)
    return this.ask(EthCode.getNodeData, [hashes], read, options)
  }

  sendNewBlock(rawBlock: Bytes, totalDifficulty: bigint): Promise<void> {
    const { number, hash } = decodeBlockHeader(rawBlock)
    this.told = { number, hash }
    return this.send(EthCode.newBlock, [encoded(rawBlock), totalDifficulty])
  }

  sendNewBlockHashes(blocks: readonly BlockId[]): Promise<void> {
    const items = blocks.map(({ hash, number }) => [hash, number])
    return this.send(EthCode.newBlockHashes, items)
  }

  sendBlockRange(earliestBlock: number, head: BlockId): Promise<void> {
    this.told = head
    return this.send(EthCode.blockRangeUpdate, blockRangeItems(earliestBlock, head))
  }

  sendTransactions(transactions: readonly Bytes[]): Promise<void> {
    return this.send(EthCode.transactions, transactions.map(envelopeItem))
  }

  announceTransactions(transactions: readonly { hash: Hash; type: number; size: number }[]): Promise<void> {
    return this.send(EthCode.newPooledTransactionHashes, announcementItems(this.features, transactions))
  }

  requestPooledTransactions(hashes: readonly Hash[]): Promise<void> {
    return this.requests.post(this.supported(EthCode.getPooledTransactions), [hashes], (reply) =>
      this.handlers.pooledTransactions(this, readTransactions(reply), hashes),
    )
  }

  private supported(code: number): number {
    assert(hasMessage(this.features, code), 'a peer is sent only the messages of its version')
    return code
  }

  private send(code: number, content: RlpValue): Promise<void> {
    return this.channel.send(this.supported(code), encodeRlp(content))
  }

  private ask<T>(code: number, fields: RlpValue[], read: (reply: RlpReader) => T, options?: RequestOptions) {
    return this.requests.ask(this.supported(code), fields, read, options)
  }

  private async getReceiptsInParts(headers: readonly Header[], options?: RequestOptions): Promise<Bytes[]> {
    const whole: Bytes[] = []
    let parts: ReceiptParts | undefined
    const read = (reply: RlpReader, asked: number): void => {
      const incomplete = reply.boolean()
      const lists = readRawItems(reply, asked)
      if (lists.length === 0 && incomplete) throw badParts()
      if (lists.length === 0) parts = undefined
      for (const [index, list] of lists.entries()) {
        const cut = incomplete && index === lists.length - 1
        if (cut) parts ??= new ReceiptParts(headers[whole.length] as Header)
        parts?.add(readList(list), cut)
        if (cut) return
        whole.push(parts?.join() ?? list)
        parts = undefined
      }
    }
    do {
      // A follow-up asks only for the rest of the block that was cut.
      const hashes = headers.slice(whole.length, parts && whole.length + 1).map(({ hash }) => hash)
      await this.ask(EthCode.getReceipts, [parts?.count ?? 0, hashes], (reply) => read(reply, hashes.length), options)
    } while (parts)
    return whole
  }
}
