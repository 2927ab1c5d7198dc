import { setMaxListeners } from 'node:events'
import type { Bytes } from '../primitives/bytes.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import type { PublicKey } from '../primitives/secp256k1.ts'
import { every, type Timer, withTimeout } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { KeelsonError, messageOf } from '../runtime/errors.ts'
import { SECOND_MS } from '../runtime/units.ts'
import {
  BASE_MESSAGE_COUNT,
  BaseCode,
  encodeDisconnect,
  type Hello,
  type Offer,
  remoteDisconnect,
} from './base-protocol.ts'
import { ProtocolChannel } from './channel.ts'
import { type DisconnectReason, faultOf, PeerFault, type Penalty, Rejection } from './disconnect.ts'
import { MessageMeter } from './message-meter.ts'
import type { Connection, Endpoint, Message, MessagePipe, NodeId, Peer } from './types.ts'

/** geth drops a peer that is silent for 30 s, and pings at this pace. */
const PING_INTERVAL_MS = 15 * SECOND_MS
/** Counted in ticks, not in time, so that a pause of our own process is not taken for the peer's silence. */
const MAX_STALLED_TICKS = 3
/** Twice geth's, for busy machines. */
export const HANDSHAKE_TIMEOUT_MS = 10 * SECOND_MS
const EMPTY_LIST = encodeRlp([])

/** A connection on which both sides have said `Hello`. */
export interface Greeted {
  readonly id: NodeId
  readonly connection: Connection
  readonly pipe: MessagePipe
  readonly hello: Hello
  readonly shared: readonly Offer[]
  readonly inbound: boolean
}

export interface PeerOwner {
  closed(peer: ConnectedPeer, cause: unknown): void
  /** May follow `closed`: a lie can come to light after the liar has gone. */
  penalised(peer: ConnectedPeer, fault: PeerFault): void
}

/** The reason to send to a node that we drop for this cause, if it can still hear one. */
export function goodbyeFor(cause: unknown): DisconnectReason | undefined {
  if (cause instanceof Rejection) return cause.code
  const fault = faultOf(cause)
  return fault && (fault.penalty === 'useless' ? 'useless peer' : 'breach of protocol')
}

/** Runs one connection: routes its messages to subprotocols, keeps it alive and ends it once. */
export class ConnectedPeer implements Peer {
  readonly id: NodeId
  readonly publicKey: PublicKey
  readonly name: string
  readonly remote: Endpoint
  readonly inbound: boolean
  readonly sinceMs: number
  readonly link: Greeted
  readonly channels: readonly ProtocolChannel[]
  /** Of the last ping that it answered. */
  roundTripMs: number | undefined
  private readonly meter: MessageMeter
  private readonly owner: PeerOwner
  private readonly env: Environment
  private readonly controller = new AbortController()
  private readonly keepAlive: Timer
  private handling = false
  private answeringPing = false
  private receivedAtLastTick = 0
  private silentTicks = 0
  private unsentPings = 0
  private pingedAtMs: number | undefined

  constructor(link: Greeted, owner: PeerOwner, env: Environment) {
    this.id = link.id
    this.publicKey = link.pipe.remoteKey
    this.name = link.hello.name
    this.remote = link.connection.remote
    this.inbound = link.inbound
    this.sinceMs = env.clock.monotonic()
    this.link = link
    this.owner = owner
    this.env = env
    let offset = BASE_MESSAGE_COUNT
    this.channels = link.shared.map((offer) => {
      offset += offer.messageCount
      return new ProtocolChannel(this, offer, offset - offer.messageCount)
    })
    this.meter = new MessageMeter(env.metrics, this.channels)
    setMaxListeners(0, this.signal)
    this.keepAlive = every(env.clock, PING_INTERVAL_MS, () => this.tick())
  }

  get signal(): AbortSignal {
    return this.controller.signal
  }

  /** Does every subprotocol's handshake. If it rejects, the peer has been closed. */
  async open(): Promise<void> {
    const opened = Promise.all(this.channels.map((channel) => channel.open()))
    this.readMessages().catch((error) => this.fail(error))
    try {
      const late = (): Error => new Rejection('timeout', 'it did not finish the handshake in time')
      await withTimeout(this.env.clock, HANDSHAKE_TIMEOUT_MS, opened, late)
      this.signal.throwIfAborted()
    } catch (error) {
      this.fail(error)
      throw faultOf(error) ?? this.signal.reason.cause
    }
  }

  send(code: number, payload: Bytes): Promise<void> {
    if (this.signal.aborted) return Promise.resolve()
    this.meter.count('sent', code, payload.length)
    return this.link.pipe.send(code, payload)
  }

  /** Pings now, unless a ping is still unanswered. */
  measureRoundTrip(): void {
    if (this.pingedAtMs === undefined) void this.ping()
  }

  disconnect(reason: DisconnectReason = 'requested'): void {
    this.fail(new Rejection(reason))
  }

  penalise(penalty: Penalty, why: string): void {
    this.fail(new PeerFault(penalty, 'PENALISED', why))
  }

  private fail(error: unknown): void {
    const fault = faultOf(error)
    if (fault) this.owner.penalised(this, fault)
    if (this.signal.aborted) return
    const cause = fault ?? error
    const goodbye = goodbyeFor(cause)
    if (goodbye) void this.send(BaseCode.disconnect, encodeDisconnect(goodbye))
    this.keepAlive.cancel()
    this.link.connection.close()
    this.controller.abort(new KeelsonError('PEER_LEFT', `the peer left: ${messageOf(cause)}`, { cause }))
    for (const channel of this.channels) {
      try {
        channel.close()
      } catch (closeError) {
        this.reportOwnFault(channel, closeError)
      }
    }
    this.owner.closed(this, cause)
  }

  private async readMessages(): Promise<void> {
    while (!this.signal.aborted) {
      const message = await this.link.pipe.receive()
      if (this.signal.aborted) return
      this.meter.count('received', message.code, message.payload.length)
      if (message.code < BASE_MESSAGE_COUNT) this.handleBaseMessage(message)
      else await this.route(message)
    }
  }

  private async route({ code, payload }: Message): Promise<void> {
    const channel = this.channels.find(({ offset, offer }) => code < offset + offer.messageCount)
    if (!channel) throw new PeerFault('misbehaved', 'UNKNOWN_MESSAGE', `it sent the unknown message code ${code}`)
    this.handling = true
    try {
      await channel.deliver({ code: code - channel.offset, payload })
    } catch (error) {
      if (faultOf(error)) throw error
      if (!this.signal.aborted) this.reportOwnFault(channel, error)
    } finally {
      this.handling = false
    }
  }

  private reportOwnFault({ offer }: ProtocolChannel, error: unknown): void {
    this.env.log.error('A protocol handler failed', { protocol: offer.name, peer: this.id, error: messageOf(error) })
  }

  /** Unknown codes are ignored, for the sake of later versions. */
  private handleBaseMessage({ code, payload }: Message): void {
    if (code === BaseCode.disconnect) throw remoteDisconnect(payload)
    if (code === BaseCode.pong && this.pingedAtMs !== undefined) {
      this.roundTripMs = this.env.clock.monotonic() - this.pingedAtMs
      this.pingedAtMs = undefined
    }
    if (code !== BaseCode.ping || this.answeringPing) return
    // Pongs must not pile up behind a full socket.
    this.answeringPing = true
    void this.send(BaseCode.pong, EMPTY_LIST).then(() => {
      this.answeringPing = false
    })
  }

  private ping(): Promise<void> {
    this.pingedAtMs ??= this.env.clock.monotonic()
    return this.send(BaseCode.ping, EMPTY_LIST)
  }

  private tick(): void {
    const { received } = this.link.pipe.traffic
    // While a handler holds up reading, the silence is ours.
    this.silentTicks = received === this.receivedAtLastTick && !this.handling ? this.silentTicks + 1 : 0
    this.receivedAtLastTick = received
    if (this.silentTicks >= MAX_STALLED_TICKS) this.fail(new Rejection('timeout', 'it fell silent'))
    else if (this.unsentPings >= MAX_STALLED_TICKS) this.fail(new Rejection('timeout', 'it stopped reading'))
    else {
      this.unsentPings++
      void this.ping().then(() => this.unsentPings--)
    }
  }
}
