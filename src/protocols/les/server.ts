import { branchOf } from '../../chain/branch.ts'
import { totalDifficultyOf } from '../../chain/fork-choice.ts'
import { RECENT_STATES } from '../../chain/recent/flush-policy.ts'
import { PeerFault, Rejection } from '../../p2p/disconnect.ts'
import type { Channel, Message, ProtocolSession, Subprotocol } from '../../p2p/types.ts'
import { type Header, isProofOfStake } from '../../primitives/header.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import type { PrivateKey } from '../../primitives/secp256k1.ts'
import type { Environment } from '../../runtime/environment.ts'
import { messageOf } from '../../runtime/errors.ts'
import type { Counter, Gauge } from '../../runtime/metrics.ts'
import { KiB, MiB, SECOND_MS } from '../../runtime/units.ts'
import { readExchange } from '../eth/requests.ts'
import { checkSize } from '../eth/versions.ts'
import { type BufferTerms, type CostTable, costOf, costTableItems, FlowBuffer } from './flow-control.ts'
import { type ClientRequest, readRequest, type ServedParts } from './serve.ts'
import { AnnounceType, type ChainIdentity, encodeAnnouncement, exchangeStatus, type Head } from './status.ts'
import { Turns } from './turns.ts'
import { LES_VERSIONS, LesCode, replyCodeOf } from './versions.ts'

export interface LesServerOptions extends ServedParts {
  readonly identity: ChainIdentity
  readonly nodeKey: PrivateKey
  /** Of the time, between 0 and 1. */
  readonly share: number
  readonly maxClients: number
}

const NS_PER_MS = 1_000_000
const row = (code: number, eachMs: number) => [code, { base: 0.2 * NS_PER_MS, each: eachMs * NS_PER_MS }] as const

/** Rough nanoseconds of work. They share the server out; `Turns` bounds the time that is really spent. */
const COSTS: CostTable = new Map([
  row(LesCode.getHeaders, 0.025),
  row(LesCode.getBodies, 0.5),
  row(LesCode.getReceipts, 1),
  row(LesCode.getProofsV1, 0.5),
  row(LesCode.getCode, 0.5),
  row(LesCode.sendTransactionsV1, 1),
  row(LesCode.getHeaderProofs, 0.5),
  row(LesCode.getProofs, 0.5),
  row(LesCode.getHelperProofs, 0.5),
  row(LesCode.sendTransactions, 1),
  row(LesCode.getTransactionStatus, 0.125),
])
/** Enough for the headers of a Clique epoch, which a client needs in order to start. */
const BUFFER_LIMIT = SECOND_MS * NS_PER_MS
/** Requests that left a client well spaced may arrive together. */
const GRACE_MS = SECOND_MS
/** As in geth: the head may move a little while a request is on its way. */
const STATE_MARGIN_BLOCKS = 4
/** Of requests that are not yet answered and sent. Past it, a client's further messages are left in its socket. */
const MAX_BACKLOG_BYTES = MiB
/** What a request counts for at least, which bounds the replies that wait for a slow reader. */
const MIN_REQUEST_BYTES = 32 * KiB

interface Client {
  readonly channel: Channel
  readonly buffer: FlowBuffer
  readonly announceType: number
  told: { readonly header: Header; readonly totalDifficulty: bigint }
  backlogBytes: number
  /** Settles when the last reply has been sent. */
  sent: Promise<void>
}

/** Serves light clients. Register it on the network, keep `run` going, and call `announce` when the head moves. */
export class LesServer implements Subprotocol {
  readonly name = 'les'
  private readonly options: LesServerOptions
  private readonly env: Environment
  private readonly clients = new Set<Client>()
  private readonly turns: Turns<Client>
  private readonly meters: { clients: Gauge; requests: Counter }

  constructor(options: LesServerOptions, env: Environment) {
    this.options = options
    this.env = env
    this.turns = new Turns(options.share, env.clock)
    this.meters = {
      clients: env.metrics.gauge({ name: 'les_clients', help: 'Light clients connected' }),
      requests: env.metrics.counter({ name: 'les_requests_total', help: 'Requests of light clients answered' }),
    }
  }

  /** A node that is still downloading its state has nothing to offer. */
  versions(): typeof LES_VERSIONS {
    return this.options.chain.stateDownload() ? [] : LES_VERSIONS
  }

  info(): object {
    return { clients: this.clients.size, maxClients: this.options.maxClients }
  }

  run(signal: AbortSignal): Promise<never> {
    return this.turns.run(signal)
  }

  async open(channel: Channel): Promise<ProtocolSession> {
    const { chain, identity, maxClients } = this.options
    const { header, head } = this.head()
    const { keptBlocks, indexedBlocks } = chain.history()
    const promised = this.termsAmong(maxClients)
    const status = await exchangeStatus(channel, identity, head, {
      serveHeaders: 0,
      serveChainSince: chain.oldestBlock(),
      ...(keptBlocks && { serveRecentChain: keptBlocks }),
      serveStateSince: 0,
      serveRecentState: RECENT_STATES - STATE_MARGIN_BLOCKS,
      txRelay: 0,
      // 0 is every block, and 1 none.
      recentTxLookup: indexedBlocks ?? 0,
      announceType: AnnounceType.none,
      'flowControl/BL': promised.limit,
      'flowControl/MRR': promised.rechargePerMs,
      'flowControl/MRC': costTableItems(COSTS),
    })
    const info = (): object => ({ version: channel.version })
    // Two servers have nothing to say to each other, but stay for the sake of eth.
    if (status.has('flowControl/MRR')) return { message() {}, info }
    if (this.clients.size >= maxClients) throw new Rejection('too many peers')

    const client: Client = {
      channel,
      buffer: new FlowBuffer(promised, this.env.clock),
      announceType: status.find('announceType', (value) => value.number()) ?? AnnounceType.simple,
      told: { header, totalDifficulty: head.totalDifficulty },
      backlogBytes: 0,
      sent: Promise.resolve(),
    }
    this.clients.add(client)
    this.shareOut()
    this.announceTo(client)
    return {
      message: (message) => this.accept(client, message),
      info,
      closed: () => {
        this.clients.delete(client)
        this.turns.remove(client)
        this.shareOut()
      },
    }
  }

  announce(): void {
    for (const client of this.clients) this.announceTo(client)
  }

  private head(): { header: Header; head: Head } {
    const { chain } = this.options
    const header = chain.head()
    const { number, hash } = header
    return { header, head: { number, hash, totalDifficulty: totalDifficultyOf(header, chain) } }
  }

  private termsAmong(clients: number): BufferTerms {
    const rechargePerMs = Math.max(1, Math.floor((this.options.share * NS_PER_MS) / Math.max(clients, 1)))
    return { limit: BUFFER_LIMIT, rechargePerMs }
  }

  /** While there are fewer clients than places, each recharges faster than it was promised. */
  private shareOut(): void {
    const terms = this.termsAmong(this.clients.size)
    for (const { buffer } of this.clients) buffer.terms = terms
    this.meters.clients.set(this.clients.size)
  }

  private announceTo(client: Client): void {
    const { chain, nodeKey } = this.options
    const { told, announceType, channel } = client
    const { header, head } = this.head()
    // Before the merge, clients drop a server whose total difficulty does not rise.
    const isNews = isProofOfStake(header)
      ? !header.hash.equals(told.header.hash)
      : head.totalDifficulty > told.totalDifficulty
    if (!isNews || announceType === AnnounceType.none) return
    const reorgDepth = branchOf(chain, told.header)?.blocks.length ?? told.header.number
    client.told = { header, totalDifficulty: head.totalDifficulty }
    const key = announceType === AnnounceType.signed ? nodeKey : undefined
    void channel.send(LesCode.announce, encodeAnnouncement(head, reorgDepth, key))
  }

  private accept(client: Client, message: Message): void | Promise<void> {
    checkSize(message)
    const { code, payload } = message
    const { id, fields } = readExchange(code !== LesCode.sendTransactionsV1, payload)
    const request = readRequest(this.options, code, fields)
    fields.end()
    const { buffer, channel } = client
    const cost = costOf(COSTS, code, request.items)
    buffer.draw(cost)
    if (buffer.waitMs(0) > GRACE_MS) throw new PeerFault('misbehaved', 'OVERDRAWN', 'it overdrew its buffer')

    const bytes = Math.max(payload.length, MIN_REQUEST_BYTES)
    client.backlogBytes += bytes
    // A request waits for the last reply to be sent, so a client that does not read holds up only itself.
    client.sent = client.sent.then(async () => {
      const answer = await this.answerInTurn(client, request, cost)
      const value = Math.max(0, Math.floor(buffer.value))
      if (id !== undefined && answer) await channel.send(replyCodeOf(code), encodeRlp([id, value, answer]))
      client.backlogBytes -= bytes
    })
    return client.backlogBytes >= MAX_BACKLOG_BYTES ? client.sent : undefined
  }

  /** Undefined after a fault of our own, or once the client has left. */
  private answerInTurn(client: Client, request: ClientRequest, cost: number): Promise<RlpValue | undefined> {
    const { peer } = client.channel
    return new Promise((resolve) => {
      if (peer.signal.aborted) return resolve(undefined)
      const work = async (): Promise<number | undefined> => {
        try {
          const { reply, workMs } = await request.answer()
          resolve(reply)
          this.meters.requests.add()
          return workMs
        } catch (error) {
          this.env.log.error('Could not answer a light client', { peer: peer.id, error: messageOf(error) })
          resolve(undefined)
          return undefined
        }
      }
      this.turns.add(client, work, cost / NS_PER_MS)
    })
  }
}
