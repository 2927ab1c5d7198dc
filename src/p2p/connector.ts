import { isIP } from 'node:net'
import { type PublicKey, publicKeyOf } from '../primitives/secp256k1.ts'
import { abortable } from '../runtime/abortable.ts'
import type { Environment } from '../runtime/environment.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { shuffled } from '../runtime/random.ts'
import { inRanges } from './address.ts'
import { BaseCode, encodeDisconnect, formatCapability, greet, negotiate, offerFilter } from './base-protocol.ts'
import { Rejection } from './disconnect.ts'
import { nodeIdOf } from './enode.ts'
import { type Greeted, goodbyeFor, HANDSHAKE_TIMEOUT_MS } from './peer.ts'
import type { Connection, Enode, MessagePipe, NetworkOptions, NodeId, Subprotocol } from './types.ts'

const DEFAULT_MAX_PENDING_PEERS = 50
/** A name with more addresses than this has the others tried at later dials. */
const MAX_ADDRESSES_TRIED = 4

/** Throws a `Rejection` if the pool would not take the node. */
type Screen = (id: NodeId, inbound: boolean) => void

/** Takes connections as far as the exchange of `Hello`, within limits of time and number. */
export class Connector {
  readonly publicKey: PublicKey
  readonly allows: (ip: string) => boolean
  readonly protocols = new Map<string, Subprotocol>()
  listenPort = 0
  private readonly options: NetworkOptions
  private readonly screen: Screen
  private readonly env: Environment
  private readonly offersOf: ReturnType<typeof offerFilter>
  /** Oldest first. */
  private readonly inbound = new Set<AbortController>()
  private readonly outbound = new Set<AbortController>()
  /** Handshakes whose other end has shown a key, which takes more than opening a socket. */
  private readonly authenticated = new WeakSet<AbortSignal>()
  private stopped = false

  constructor(options: NetworkOptions, screen: Screen, env: Environment) {
    this.publicKey = publicKeyOf(options.privateKey)
    this.allows = options.netrestrict?.length ? inRanges(options.netrestrict) : () => true
    this.offersOf = offerFilter(options.protocols)
    this.options = options
    this.screen = screen
    this.env = env
  }

  /** The capabilities that a new connection would be offered. */
  offered(): string[] {
    return this.offersOf(this.protocols.values()).map(formatCapability)
  }

  /** At the limit the oldest silent handshake gives way, so that connections which stall cannot lock honest ones out. */
  accept(connection: Connection): Promise<Greeted> {
    const attempts = [...this.inbound]
    const oldest = attempts.find(({ signal }) => !this.authenticated.has(signal)) ?? attempts[0]
    if (oldest && this.inbound.size >= (this.options.maxPendingPeers || DEFAULT_MAX_PENDING_PEERS)) {
      this.inbound.delete(oldest)
      oldest.abort(new Rejection('too many peers', 'too many handshakes were in progress'))
    }
    return this.limited(this.inbound, (signal) => this.handshake(connection, undefined, signal))
  }

  async dial(node: Enode): Promise<Greeted> {
    const { transport } = this.options
    let failure: unknown = new KeelsonError('RESTRICTED', 'its address is outside --netrestrict')
    const addresses = await this.limited(this.outbound, (signal) => abortable(this.resolve(node.host), signal))
    for (const ip of shuffled(this.env.random, addresses.filter(this.allows)).slice(0, MAX_ADDRESSES_TRIED)) {
      let connection: Connection
      try {
        connection = await this.limited(this.outbound, (signal) => transport.dial({ ip, port: node.port }, signal))
      } catch (error) {
        failure = error
        continue
      }
      if (this.stopped) connection.close()
      return this.limited(this.outbound, (signal) => this.handshake(connection, node.publicKey, signal))
    }
    throw failure
  }

  stop(): void {
    this.stopped = true
    for (const attempt of [...this.inbound, ...this.outbound]) attempt.abort(new Rejection('quitting'))
  }

  private async resolve(host: string): Promise<string[]> {
    if (isIP(host)) return [host]
    return this.options.transport.resolve(host).catch((cause) => {
      throw new KeelsonError('UNRESOLVED', `the name ${host} does not resolve`, { cause })
    })
  }

  private async limited<T>(attempts: Set<AbortController>, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.stopped) throw new Rejection('quitting')
    const attempt = new AbortController()
    const timer = this.env.clock.after(HANDSHAKE_TIMEOUT_MS, () =>
      attempt.abort(new Rejection('timeout', 'it did not answer in time')),
    )
    attempts.add(attempt)
    try {
      return await work(attempt.signal)
    } finally {
      timer.cancel()
      attempts.delete(attempt)
    }
  }

  private async handshake(connection: Connection, key: PublicKey | undefined, signal: AbortSignal): Promise<Greeted> {
    const { publicKey, listenPort, options } = this
    const inbound = key === undefined
    let pipe: MessagePipe | undefined
    try {
      pipe = await abortable(connection.authenticate(options.privateKey, key), signal)
      this.authenticated.add(signal)
      const id = nodeIdOf(pipe.remoteKey)
      this.screen(id, inbound)
      const capabilities = this.offersOf(this.protocols.values())
      const hello = await abortable(greet(pipe, { name: options.name, capabilities, listenPort, publicKey }), signal)
      const shared = negotiate(capabilities, hello.capabilities)
      if (shared.length === 0) {
        const offered = capabilities.map(formatCapability).join(', ') || 'none'
        throw new Rejection('useless peer', `it speaks none of our protocols (${offered})`)
      }
      return { id, connection, pipe, hello, shared, inbound }
    } catch (error) {
      turnAway(connection, pipe, error)
      throw error
    }
  }
}

export function turnAway(connection: Connection, pipe: MessagePipe | undefined, cause: unknown): void {
  const goodbye = goodbyeFor(cause)
  if (goodbye) void pipe?.send(BaseCode.disconnect, encodeDisconnect(goodbye))
  connection.close()
}
