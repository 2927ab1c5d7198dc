import type { ChainReader } from '../../chain/types.ts'
import { PeerFault } from '../../p2p/disconnect.ts'
import type { Message } from '../../p2p/types.ts'
import type { Bytes, Hash } from '../../primitives/bytes.ts'
import { decodeWith, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encoded, type RlpValue } from '../../primitives/rlp-encode.ts'
import { envelopeItem } from '../../primitives/transaction-codec.ts'
import { type Clock, sleep } from '../../runtime/clock.ts'
import { messageOf } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import { KiB, MiB } from '../../runtime/units.ts'
import {
  readAnnouncements,
  readBlockHashes,
  readHeaderQuery,
  readLeadingHashes,
  readNewBlock,
  readTransactions,
} from './messages.ts'
import type { RemotePeer } from './peer.ts'
import { encodeExchange, readExchange } from './requests.ts'
import { MAX_LOOKUPS, serveBodies, serveFound, serveHeaders, servePartialReceipts, serveReceipts } from './serve.ts'
import { readBlockRange } from './status.ts'
import type { EthHandlers } from './types.ts'
import { checkSize, EthCode, hasMessage } from './versions.ts'

export interface SessionContext {
  readonly chain: ChainReader
  readonly handlers: Required<EthHandlers>
  readonly clock: Clock
  readonly log: Log
}

/** Requests waiting for their turn. Past this, the peer's further messages are left in its socket. */
const MAX_BACKLOG_BYTES = MiB
/** What a request counts for at least, so that the backlog is bounded in number too. */
const MIN_REQUEST_BYTES = 16 * KiB
/** Pool look-ups touch no disk, and peers ask for as many as were announced at once. */
const MAX_POOL_LOOKUPS = 4096

/** Builds the fields of a reply. */
type Answer = () => RlpValue[] | Promise<RlpValue[]>

/** Handles what one peer sends. */
export class EthSession {
  private readonly peer: RemotePeer
  private readonly context: SessionContext
  private serving: Promise<void> = Promise.resolve()
  private backlogBytes = 0

  constructor(peer: RemotePeer, context: SessionContext) {
    this.peer = peer
    this.context = context
  }

  message({ code, payload }: Message): void | Promise<void> {
    const { peer } = this
    const { handlers } = this.context
    checkSize({ code, payload })
    switch (hasMessage(peer.features, code) && code) {
      case EthCode.getBlockHeaders:
      case EthCode.getBlockBodies:
      case EthCode.getReceipts:
      case EthCode.getNodeData:
      case EthCode.getPooledTransactions:
        return this.serve(code, payload)
      case EthCode.blockHeaders:
      case EthCode.blockBodies:
      case EthCode.receipts:
      case EthCode.nodeData:
      case EthCode.pooledTransactions:
        return peer.requests.answer(code, payload)
      case EthCode.transactions:
        return handlers.transactions(peer, decodeWith(payload, readTransactions))
      case EthCode.newPooledTransactionHashes: {
        const announcements = decodeWith(payload, (reader) => readAnnouncements(peer.features, reader))
        return handlers.newPooledTransactionHashes(peer, announcements)
      }
      case EthCode.newBlockHashes:
        return handlers.newBlockHashes(peer, decodeWith(payload, readBlockHashes))
      case EthCode.newBlock: {
        const block = decodeWith(payload, readNewBlock)
        peer.noteRelayed(block)
        return handlers.newBlock(peer, block)
      }
      case EthCode.blockRangeUpdate:
        Object.assign(peer, readBlockRange(readList(payload)))
        return
      default:
        throw new PeerFault('misbehaved', 'UNKNOWN_MESSAGE', `it sent message ${code} on eth/${peer.version}`)
    }
  }

  /**
   * Requests are answered in order, each once the socket has room. Reading goes on meanwhile: two nodes that each
   * waited for the other to read would wait for ever.
   */
  private serve(code: number, payload: Bytes): void | Promise<void> {
    const { id, fields } = readExchange(this.peer.features.requestIds, payload)
    const answer = this.readRequest(code, fields)
    fields.end()
    const bytes = Math.max(payload.length, MIN_REQUEST_BYTES)
    this.backlogBytes += bytes
    this.serving = this.serving.then(async () => {
      await this.reply(code + 1, id, answer)
      this.backlogBytes -= bytes
      // A burst of requests must not keep other peers and RPC waiting.
      if (this.backlogBytes > 0) await sleep(this.context.clock, 0)
    })
    return this.backlogBytes >= MAX_BACKLOG_BYTES ? this.serving : undefined
  }

  private async reply(code: number, id: bigint | undefined, answer: Answer): Promise<void> {
    const { peer } = this
    if (peer.signal.aborted) return
    let fields: RlpValue[] = code === EthCode.receipts && peer.features.partialReceipts ? [0, []] : [[]]
    try {
      fields = await answer()
    } catch (error) {
      // Even bad RLP is our fault here, since it came from our own database.
      if (error instanceof PeerFault) return peer.penalise(error.penalty, error.message)
      this.context.log.error('Could not answer a peer', { peer: peer.id, error: messageOf(error) })
    }
    await peer.channel.send(code, encodeExchange(id, fields))
  }

  private readRequest(code: number, fields: RlpReader): Answer {
    const { peer } = this
    const { chain, handlers } = this.context
    if (code === EthCode.getBlockHeaders) {
      const query = readHeaderQuery(fields)
      return () => [serveHeaders(chain, query).map(encoded)]
    }
    if (code === EthCode.getPooledTransactions) {
      const wanted = readLeadingHashes(fields, MAX_POOL_LOOKUPS)
      return () => [serveFound(wanted, (hash) => handlers.getPooledTransaction(peer, hash)).map(envelopeItem)]
    }
    const partial = code === EthCode.getReceipts && peer.features.partialReceipts
    const firstIndex = partial ? Number(fields.uint64()) : 0
    const hashes: Hash[] = readLeadingHashes(fields, MAX_LOOKUPS)
    if (code === EthCode.getBlockBodies) return () => [serveBodies(chain, hashes).map(encoded)]
    if (code === EthCode.getNodeData) return async () => [(await handlers.getNodeData(peer, hashes)) ?? []]
    if (!partial) return () => [serveReceipts(chain, peer.features, hashes).map(encoded)]
    return () => {
      const { lists, incomplete } = servePartialReceipts(chain, hashes, firstIndex)
      return [incomplete ? 1 : 0, lists.map(encoded)]
    }
  }
}
