import { PeerFault } from '../../p2p/disconnect.ts'
import type { Channel, Message, Peer } from '../../p2p/types.ts'
import { type Bytes, type Hash, isZero } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import { RlpReader } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { envelopeItem } from '../../primitives/transaction-codec.ts'
import type { Clock } from '../../runtime/clock.ts'
import { headerQueryItems } from '../eth/messages.ts'
import { readFullReceipts, readHeaders, readRawItems } from '../eth/replies.ts'
import { Requests } from '../eth/requests.ts'
import type { HeaderQuery, RequestOptions } from '../eth/types.ts'
import { checkSize } from '../eth/versions.ts'
import { Budget } from './budget.ts'
import { type BufferTerms, type CostTable, costOf, readAmount, readCostTable } from './flow-control.ts'
import {
  type CodeQuery,
  canonicalHashKey,
  codeQueryItems,
  HelperExtra,
  type HelperQuery,
  HelperTrie,
  helperQueryItems,
  type ProofQuery,
  proofQueryItems,
  readTransactionStatus,
  type TransactionStatus,
} from './messages.ts'
import { decodeAnnouncement, type Entries, type Head, headOfStatus, isSignedBy } from './status.ts'
import { LesCode, REQUEST_LIMITS, replyCodeOf, V1_TRIES_A_SECTION } from './versions.ts'

/** A request that is ready to go to one peer. Sending behaves as an `EthPeer`'s requests do. */
export interface Offer<Reply> {
  /** How long flow control would hold it back. */
  readonly waitMs: number
  /** How many messages it takes, if more than one. */
  readonly messages?: number | undefined
  send(options?: RequestOptions): Promise<Reply>
}

export interface HelperReply {
  readonly nodes: readonly Bytes[]
  readonly extras: readonly Bytes[]
}

/** A path has at most a node for each of its key's 64 nibbles, and a leaf. */
const MAX_PATH_NODES = 65
const REPLY_CODES = new Set(
  [...REQUEST_LIMITS.keys()].filter((code) => code !== LesCode.sendTransactionsV1).map(replyCodeOf),
)

function termsOf(entries: Entries, before?: BufferTerms): BufferTerms {
  const limit = entries.find('flowControl/BL', readAmount) ?? before?.limit
  const rechargePerMs = entries.find('flowControl/MRR', readAmount) ?? before?.rechargePerMs
  if (!limit || !rechargePerMs) throw new PeerFault('useless', 'NO_SERVICE', 'it serves no light clients')
  return { limit, rechargePerMs }
}

/** A LES server, as its client sees it. Nothing in a reply has been checked against the chain. */
export class RemoteServer {
  readonly peer: Peer
  readonly version: number
  head: Head
  private readonly channel: Channel
  private readonly config: ChainConfig
  private readonly requests: Requests
  private readonly budget: Budget
  private readonly holdings = { ChainSince: Infinity, RecentChain: 0, StateSince: Infinity, RecentState: 0 }
  private costs: CostTable = new Map()

  /** Throws a `PeerFault` unless the status is a server's. */
  constructor(channel: Channel, status: Entries, config: ChainConfig, clock: Clock) {
    this.peer = channel.peer
    this.version = channel.version
    this.channel = channel
    this.config = config
    this.requests = new Requests(channel, true, clock)
    this.budget = new Budget(termsOf(status), clock)
    this.head = headOfStatus(status)
    this.update(status)
  }

  /** Whether it says that it has this part of a block. */
  holds(part: 'Chain' | 'State', number: number): boolean {
    const recent = this.holdings[`Recent${part}`] || Infinity
    return number <= this.head.number && number >= this.holdings[`${part}Since`] && number > this.head.number - recent
  }

  /** Returns whether its head has moved. */
  receive(message: Message): boolean {
    checkSize(message)
    const { code, payload } = message
    if (code === LesCode.announce) return this.announced(payload)
    if (code === LesCode.stop) this.budget.isStopped = true
    else if (code === LesCode.resume) this.resume(new RlpReader(payload))
    else if (!REPLY_CODES.has(code)) throw new PeerFault('misbehaved', 'UNKNOWN_MESSAGE', `it sent les message ${code}`)
    else {
      this.requests.answer(code, payload)
      // The one reply whose code does not follow its request's.
      if (code === LesCode.transactionStatus) this.requests.answer(LesCode.sendTransactions + 1, payload)
    }
    return false
  }

  headers(query: HeaderQuery): Offer<Header[]> {
    const read = (reply: RlpReader): Header[] => readHeaders(reply, query, this.config)
    return this.offer(LesCode.getHeaders, query.limit, headerQueryItems(query), read)
  }

  bodies(hashes: readonly Hash[]): Offer<Bytes[]> {
    return this.listed(LesCode.getBodies, hashes, (reply) => readRawItems(reply, hashes.length))
  }

  /** As `encodeSlimReceipts` writes them. */
  receipts(hashes: readonly Hash[]): Offer<Bytes[]> {
    return this.listed(LesCode.getReceipts, hashes, (reply) => readFullReceipts(reply, hashes.length))
  }

  code(query: CodeQuery): Offer<Bytes[]> {
    return this.listed(LesCode.getCode, [codeQueryItems(query)], (reply) => reply.listOf((items) => items.bytes(), 1))
  }

  /** The nodes of all the proofs together. */
  proofs(queries: readonly ProofQuery[]): Offer<Bytes[]> {
    const items = queries.map(proofQueryItems)
    if (this.version > 1) {
      return this.listed(LesCode.getProofs, items, (reply) => readRawItems(reply, MAX_PATH_NODES * items.length))
    }
    return this.listed(LesCode.getProofsV1, items, (reply) =>
      reply.listOf((proofs) => readRawItems(proofs, MAX_PATH_NODES), items.length).flat(),
    )
  }

  /** The header is the one extra. */
  headerProof(section: number, number: number): Offer<HelperReply> {
    const query = { trie: HelperTrie.canonicalHashes, section, key: canonicalHashKey(number), fromLevel: 0 }
    const offer = this.helperProofs([{ ...query, extra: HelperExtra.header }])
    const readProof = (fields: RlpReader) => ({ extras: [fields.raw()], nodes: readRawItems(fields, MAX_PATH_NODES) })
    const read = (reply: RlpReader): HelperReply =>
      reply.listOf((proofs) => proofs.record(readProof), 1)[0] ?? { nodes: [], extras: [] }
    return offer ?? this.listed(LesCode.getHeaderProofs, [[(section + 1) * V1_TRIES_A_SECTION, number, 0]], read)
  }

  /** Undefined on les/1, as is the next. */
  helperProofs(queries: readonly HelperQuery[]): Offer<HelperReply> | undefined {
    if (this.version === 1) return undefined
    return this.listed(LesCode.getHelperProofs, queries.map(helperQueryItems), (reply) =>
      reply.record((fields) => ({
        nodes: readRawItems(fields, MAX_PATH_NODES * queries.length),
        extras: fields.listOf((extras) => extras.bytes(), queries.length),
      })),
    )
  }

  transactionStatus(hash: Hash): Offer<TransactionStatus[]> | undefined {
    if (this.version === 1) return undefined
    return this.listed(LesCode.getTransactionStatus, [hash], (reply) => reply.listOf(readTransactionStatus, 1))
  }

  /** On les/1 there is no reply, and so no statuses. */
  async sendTransactions(transactions: readonly Bytes[], options?: RequestOptions): Promise<TransactionStatus[]> {
    const items = transactions.map(envelopeItem)
    const read = (reply: RlpReader): TransactionStatus[] => reply.listOf(readTransactionStatus, items.length)
    if (this.version > 1) return this.listed(LesCode.sendTransactions, items, read).send(options)
    await this.budget.draw(this.costOf(LesCode.sendTransactionsV1, items.length), this.peer.signal)
    await this.channel.send(LesCode.sendTransactionsV1, encodeRlp(items))
    return []
  }

  /** As in geth, no request costs more than a full buffer. */
  private costOf(code: number, items: number): number {
    return Math.min(costOf(this.costs, code, items), this.budget.buffer.terms.limit)
  }

  private listed<T>(code: number, items: readonly RlpValue[], read: (reply: RlpReader) => T): Offer<T> {
    return this.offer(code, items.length, items, read)
  }

  private offer<T>(code: number, items: number, content: RlpValue, read: (reply: RlpReader) => T): Offer<T> {
    const cost = this.costOf(code, items)
    const send = async (options?: RequestOptions): Promise<T> => {
      const correct = await this.budget.draw(cost, this.peer.signal)
      const readReply = (fields: RlpReader): T => {
        correct(readAmount(fields))
        return read(fields)
      }
      return this.requests.ask(code, [content], readReply, options)
    }
    return { waitMs: this.budget.waitMs(cost), send }
  }

  private update(entries: Entries): void {
    const { buffer } = this.budget
    buffer.terms = termsOf(entries, buffer.terms)
    this.costs = new Map(
      [...this.costs, ...(entries.find('flowControl/MRC', readCostTable) ?? [])].filter(([code]) =>
        REQUEST_LIMITS.has(code),
      ),
    )
    for (const name of Object.keys(this.holdings) as (keyof typeof this.holdings)[]) {
      this.holdings[name] = entries.find(`serve${name}`, readAmount) ?? this.holdings[name]
    }
  }

  private announced(payload: Bytes): boolean {
    const { head, entries } = decodeAnnouncement(payload)
    this.update(entries)
    // An announcement of new terms alone.
    if (isZero(head.hash)) return false
    if (!isSignedBy(this.peer.publicKey, head, entries)) {
      throw new PeerFault('misbehaved', 'BAD_SIGNATURE', 'it did not sign its announcement')
    }
    this.head = head
    return true
  }

  /** The specification has the value in a list, and geth has it bare. */
  private resume(reader: RlpReader): void {
    this.budget.buffer.value = readAmount(reader.nextIsList ? reader.list() : reader)
    this.budget.isStopped = false
  }
}
