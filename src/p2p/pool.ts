import type { Environment } from '../runtime/environment.ts'
import { messageOf } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import type { Gauge } from '../runtime/metrics.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { MAX_PORT, SECOND_MS } from '../runtime/units.ts'
import { formatEndpoint } from './address.ts'
import { Connector, turnAway } from './connector.ts'
import { FailureLog } from './diagnosis.ts'
import { Dialer, type DialTarget } from './dialer.ts'
import { type PeerFault, Rejection } from './disconnect.ts'
import { nodeIdOf } from './enode.ts'
import { ConnectedPeer, type Greeted, HANDSHAKE_TIMEOUT_MS, type PeerOwner } from './peer.ts'
import { Reputation } from './reputation.ts'
import type { Connection, Enode, NetworkOptions, NodeId, Peer, PeerLeft } from './types.ts'

const DEFAULT_MAX_PEERS = 50
/** As in geth. Peers that we chose ourselves keep an attacker from filling every slot. */
const OUTBOUND_SHARE = 1 / 3
/** A connection that lasted this long worked, so its back-off starts afresh. */
const LASTING_MS = 30 * SECOND_MS

/** Who is connected, and who may be. */
export class PeerPool implements PeerOwner, DialTarget {
  readonly id: NodeId
  readonly maxPeers: number
  readonly connector: Connector
  readonly dialer: Dialer
  readonly reputation: Reputation
  readonly failures = new FailureLog()
  readonly trusted = new Set<NodeId>()
  readonly joined = new Feed<Peer>()
  readonly left = new Feed<PeerLeft>()
  /** Each holds a slot, from its `Hello` on. A node has at most one. */
  readonly admitted = new Map<NodeId, ConnectedPeer>()
  /** Those whose subprotocols have opened. */
  readonly peers = new Set<ConnectedPeer>()
  private readonly maxOutbound: number
  private readonly tasks: TaskGroup
  private readonly env: Environment
  private readonly gauge: Gauge

  constructor(options: NetworkOptions, tasks: TaskGroup, env: Environment) {
    this.maxPeers = options.maxPeers ?? DEFAULT_MAX_PEERS
    this.maxOutbound = options.listen ? Math.max(1, Math.floor(this.maxPeers * OUTBOUND_SHARE)) : this.maxPeers
    this.connector = new Connector(options, (id, inbound) => this.screen(id, inbound), env)
    this.id = nodeIdOf(this.connector.publicKey)
    this.dialer = new Dialer(this, tasks, env)
    this.reputation = new Reputation(options.store, env)
    this.tasks = tasks
    this.env = env
    this.gauge = env.metrics.gauge({ name: 'peers', help: 'Connected peers' })
  }

  wants(id: NodeId): boolean {
    return id !== this.id && !this.admitted.has(id) && !this.isBarred(id)
  }

  freeOutboundSlots(): number {
    const { inbound, outbound } = this.slotsTaken()
    return Math.min(this.maxOutbound - outbound, this.maxPeers - inbound - outbound)
  }

  accept(connection: Connection): void {
    const { ip } = connection.remote
    if (this.tasks.signal.aborted || !this.connector.allows(ip) || !this.reputation.allowsAttempt(ip)) {
      connection.close()
      return
    }
    this.tasks.spawn('accept', () => this.join(this.connector.accept(connection), formatEndpoint(connection.remote)))
  }

  connect(node: Enode): Promise<boolean> {
    return this.join(this.connector.dial(node), formatEndpoint({ ip: node.host, port: node.port }), node)
  }

  closed(peer: ConnectedPeer, cause: unknown): void {
    this.admitted.delete(peer.id)
    if (this.peers.delete(peer)) {
      const reason = messageOf(cause)
      this.gauge.set(this.peers.size)
      this.failures.record(cause)
      this.dialer.backOff(peer.id, peer.remote.ip, this.env.clock.monotonic() - peer.sinceMs >= LASTING_MS)
      this.env.log.debug('Peer left', { peer: peer.id, reason })
      this.left.emit({ peer, reason })
    }
    this.dialer.schedule()
  }

  penalised(peer: ConnectedPeer, { penalty, message }: PeerFault): void {
    // A caller on another chain is let as far as the handshake each time, so that it can tell its operator why.
    if (penalty === 'useless' && peer.inbound && peer.channels.some(({ session }) => !session)) return
    this.reputation.ban(peer.id, penalty)
    this.dialer.seeds.delete(peer.id)
    if (penalty === 'misbehaved') this.env.log.info('Dropped a peer', { peer: peer.id, why: message })
  }

  private isBarred(id: NodeId): boolean {
    return this.reputation.isBanned(id) && !this.trusted.has(id) && !this.dialer.statics.has(id)
  }

  /** Trusted peers take no slot, and nor does one that is about to be replaced. */
  private slotsTaken(replaced?: NodeId): { inbound: number; outbound: number } {
    const counted = [...this.admitted.values()].filter(({ id }) => !this.trusted.has(id) && id !== replaced)
    const inbound = counted.filter((peer) => peer.inbound).length
    return { inbound, outbound: counted.length - inbound }
  }

  private hasSlotFor(id: NodeId, isInbound: boolean): boolean {
    if (this.trusted.has(id)) return true
    const { inbound, outbound } = this.slotsTaken(id)
    if (inbound + outbound >= this.maxPeers) return false
    if (this.dialer.statics.has(id)) return true
    if (!isInbound) return outbound < this.maxOutbound
    // With no discovery, nothing would fill the outbound share.
    return !this.dialer.hasSources || inbound < this.maxPeers - this.maxOutbound
  }

  private screen(id: NodeId, inbound: boolean): void {
    if (this.tasks.signal.aborted) throw new Rejection('quitting')
    if (id === this.id) throw new Rejection('connected to self')
    if (this.isBarred(id)) throw new Rejection('useless peer', 'it is barred for a time')
    const rival = this.admitted.get(id)
    // When two nodes dial each other at once, both keep the connection that the lower ID dialled.
    const isRace = rival?.inbound === !inbound && this.env.clock.monotonic() - rival.sinceMs < HANDSHAKE_TIMEOUT_MS
    const winsRace = isRace && (inbound ? id < this.id : this.id < id)
    if (rival && !winsRace) throw new Rejection('already connected')
    if (!this.hasSlotFor(id, inbound)) throw new Rejection('too many peers')
  }

  private admit(link: Greeted): ConnectedPeer {
    try {
      this.screen(link.id, link.inbound)
    } catch (error) {
      turnAway(link.connection, link.pipe, error)
      throw error
    }
    this.admitted.get(link.id)?.disconnect('already connected')
    const peer = new ConnectedPeer(link, this, this.env)
    this.admitted.set(peer.id, peer)
    return peer
  }

  private async join(greeting: Promise<Greeted>, address: string, dialled?: Enode): Promise<boolean> {
    let peer: ConnectedPeer
    try {
      peer = this.admit(await greeting)
      await peer.open()
      peer.signal.throwIfAborted()
    } catch (error) {
      this.failures.record(error)
      this.env.log.debug('Connection failed', { address, reason: messageOf(error) })
      return false
    }
    this.peers.add(peer)
    this.gauge.set(this.peers.size)
    const node = dialled ?? { publicKey: peer.publicKey, host: peer.remote.ip, port: peer.link.hello.listenPort }
    // A static peer comes back only while the operator still lists it.
    if (node.port > 0 && node.port <= MAX_PORT && !this.dialer.statics.has(peer.id)) this.reputation.remember(node)
    this.env.log.debug('Peer joined', { peer: peer.id, address, name: peer.name })
    this.joined.emit(peer)
    return true
  }
}
