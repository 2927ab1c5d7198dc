import type { Bytes } from '../primitives/bytes.ts'
import type { PrivateKey, PublicKey } from '../primitives/secp256k1.ts'
import type { Subscribable, Unsubscribe } from '../runtime/feed.ts'
import type { DisconnectReason, Penalty } from './disconnect.ts'

/** The Keccak-256 of a node's public key, as lower-case hex with no prefix. */
export type NodeId = string

export interface Endpoint {
  /** An IPv4 address, or an IPv6 address without brackets. */
  readonly ip: string
  readonly port: number
}

/** What an enode URL holds. See `parseEnode` and `formatEnode`. */
export interface Enode {
  readonly publicKey: PublicKey
  /** An IP address, or a name that is resolved at each dial. */
  readonly host: string
  readonly port: number
  /** The discovery port, where it differs from `port`. */
  readonly udpPort?: number | undefined
}

export interface Message {
  readonly code: number
  /** RLP. */
  readonly payload: Bytes
}

/** Bytes on the wire. */
export interface Traffic {
  readonly sent: number
  readonly received: number
}

/** An authenticated, ordered stream of messages: RLPx, or a simulated link. */
export interface MessagePipe {
  readonly remoteKey: PublicKey
  readonly traffic: Traffic
  /** Queues the message at once. Resolves when there is room for more, or the pipe has closed. Never rejects. */
  send(code: number, payload: Bytes): Promise<void>
  /** One call at a time. While nobody asks, the sender is held back. Rejects with `CONNECTION_CLOSED`. */
  receive(): Promise<Message>
  /** Applies Snappy to every later message, in both directions. */
  compress(): void
}

/** An open connection whose other end has proven nothing yet. */
export interface Connection {
  readonly local: Endpoint
  readonly remote: Endpoint
  /** The side that dialled gives the key that it expects. */
  authenticate(ourKey: PrivateKey, theirKey?: PublicKey): Promise<MessagePipe>
  close(): void
}

export interface Listener {
  readonly endpoint: Endpoint
  close(): void
}

export type ReceiveDatagram = (packet: Bytes, from: Endpoint) => void

export interface UdpSocket {
  readonly endpoint: Endpoint
  /** Whether it can send to this address. */
  reaches(ip: string): boolean
  /** Never throws: a packet that cannot be sent is lost. */
  send(packet: Bytes, to: Endpoint): void
  close(): void
}

/** The sockets, passed in: `tcpTransport`, or a host of a `SimulatedNetwork`. */
export interface Transport {
  listen(endpoint: Endpoint, accept: (connection: Connection) => void): Promise<Listener>
  dial(endpoint: Endpoint, signal: AbortSignal): Promise<Connection>
  bindUdp(endpoint: Endpoint, receive: ReceiveDatagram): Promise<UdpSocket>
  /** The IP addresses of a host name. */
  resolve(host: string): Promise<string[]>
}

export interface Capability {
  readonly name: string
  readonly version: number
}

/** A connected node. */
export interface Peer {
  readonly id: NodeId
  readonly publicKey: PublicKey
  /** What the peer calls its software. Untrusted text. */
  readonly name: string
  readonly remote: Endpoint
  readonly inbound: boolean
  /** Aborts when the peer leaves. */
  readonly signal: AbortSignal
  /** Parts with no blame. */
  disconnect(reason?: DisconnectReason): void
  /** Drops the peer and, unless it is static or trusted, bars its node ID for a time. `why` is logged. */
  penalise(penalty: Penalty, why: string): void
}

/** One subprotocol's share of a connection. Message codes start at 0. */
export interface Channel {
  readonly peer: Peer
  readonly version: number
  /** Queues the message at once. Resolves when there is room for more, or the peer has left. Never rejects. */
  send(code: number, payload: Bytes): Promise<void>
  /** The next message, for use in `open` only. Rejects with `PEER_LEFT`. */
  receive(): Promise<Message>
}

/** A subprotocol's state for one peer. */
export interface ProtocolSession {
  /**
   * The peer's next message waits for a returned promise. Throwing a `PeerFault` or a `DecodeError` penalises the
   * peer. Any other error is ours: it is logged, and the peer stays.
   */
  message(message: Message): void | Promise<void>
  /** Shown in `admin_peers`. */
  info?(): unknown
  closed?(): void
}

export interface ProtocolVersion {
  readonly version: number
  /** How many message codes it takes. */
  readonly messageCount: number
}

/**
 * A devp2p subprotocol.
 * @example
 * network.register({
 *   name: 'echo',
 *   versions: () => [{ version: 1, messageCount: 2 }],
 *   open: (channel) => ({ message: ({ code, payload }) => (code === 0 ? channel.send(1, payload) : undefined) }),
 * })
 */
export interface Subprotocol {
  readonly name: string
  /** Message codes by name, for metrics. */
  readonly codes?: Readonly<Record<string, number>> | undefined
  /** Asked for each new connection. */
  versions(): readonly ProtocolVersion[]
  /** Does the handshake, if there is one. A peer joins when every shared subprotocol has opened. */
  open(channel: Channel): ProtocolSession | Promise<ProtocolSession>
  /** Shown in `admin_nodeInfo`. */
  info?(): unknown
}

/** An entry of `admin_peers`. */
export interface PeerInfo {
  readonly enode: string
  readonly id: NodeId
  readonly name: string
  readonly caps: readonly string[]
  readonly network: {
    readonly localAddress: string
    readonly remoteAddress: string
    readonly inbound: boolean
    readonly trusted: boolean
    readonly static: boolean
  }
  readonly protocols: Readonly<Record<string, unknown>>
  readonly traffic: Traffic
  /** Undefined until it has answered a ping. */
  readonly roundTripMs?: number | undefined
}

/** The result of `admin_nodeInfo`. */
export interface NodeInfo {
  readonly id: NodeId
  readonly name: string
  readonly enode: string
  readonly enr?: string | undefined
  readonly ip: string
  readonly ports: { readonly discovery: number; readonly listener: number }
  readonly listenAddr: string
  readonly protocols: Readonly<Record<string, unknown>>
}

export interface PeerLeft {
  readonly peer: Peer
  /** In words, for people. */
  readonly reason: string
}

/** Nodes to dial, from discovery. */
export interface CandidateSource {
  /** Called only while an outbound slot is free, one call at a time. Waits until it has a node or `signal` aborts. */
  next(signal: AbortSignal): Promise<Enode>
  /** Why it has had no node to offer, if it knows. */
  diagnose?(): string | undefined
}

/** Keeps the enode URLs of good peers across restarts. */
export interface PeerStore {
  load(): readonly string[]
  save(urls: readonly string[]): void
}

/** How others reach this node, as discovery and NAT traversal learn it. */
export interface Advertisement {
  readonly ip?: string | undefined
  readonly port?: number | undefined
  readonly udpPort?: number | undefined
  readonly enr?: string | undefined
}

export interface NetworkOptions {
  readonly privateKey: PrivateKey
  readonly transport: Transport
  /** The client name that peers see. */
  readonly name: string
  /** Leave out to accept no connections. Port 0 picks a free one. */
  readonly listen?: Endpoint | undefined
  /** Default 50. A third of them are dialled, and the rest left for inbound peers. Trusted peers are extra. */
  readonly maxPeers?: number | undefined
  /** Inbound handshakes in progress. Default 50. */
  readonly maxPendingPeers?: number | undefined
  /** Enode URLs to stay connected to. */
  readonly staticPeers?: readonly string[] | undefined
  /** Enode URLs of nodes that are let in even when the pool is full. */
  readonly trustedPeers?: readonly string[] | undefined
  /** CIDR ranges. If there are any, other addresses are neither dialled nor accepted. */
  readonly netrestrict?: readonly string[] | undefined
  /** Offer only these, such as `eth/63`. A name alone allows each of its versions. */
  readonly protocols?: readonly string[] | undefined
  readonly store?: PeerStore | undefined
}

/** The peer pool. Methods that take an enode URL throw `BAD_ENODE`. */
export interface Network {
  readonly id: NodeId
  /** Where it listens, once started. */
  readonly listening: Endpoint | undefined
  readonly peerCount: number
  readonly joined: Subscribable<Peer>
  readonly left: Subscribable<PeerLeft>
  peers(): Peer[]
  peer(id: NodeId): Peer | undefined
  peerInfos(): PeerInfo[]
  /** Pings every peer, so that `peerInfos` soon has fresh round trips. */
  measureRoundTrips(): void
  nodeInfo(): NodeInfo
  /** Connects, and connects again whenever the connection is lost. */
  addStatic(url: string): void
  /** Also disconnects. */
  removeStatic(url: string): void
  addTrusted(url: string): void
  removeTrusted(url: string): void
  /** Offers a subprotocol on every later connection. Removing it disconnects the peers that use it. */
  register(protocol: Subprotocol): Unsubscribe
  addCandidates(source: CandidateSource): Unsubscribe
  /** Whether `netrestrict` allows the address. */
  allows(ip: string): boolean
  /** Opens a UDP port on the address that it listens on. `netrestrict` applies to every packet, in and out. */
  bindUdp(port: number, receive: ReceiveDatagram): Promise<UdpSocket>
  /** The IP addresses of a host name. */
  resolve(host: string): Promise<string[]>
  /** Changes the given parts of what `nodeInfo` reports. */
  advertise(advertisement: Advertisement): void
  /** One line on why there are no peers, or undefined if there are some. */
  diagnose(): string | undefined
}

export interface NetworkService extends Network {
  /** Binds the port, but takes no peers yet. Throws `CANNOT_LISTEN`. */
  listen(): Promise<void>
  /** Listens, if it does not yet, and starts to accept and dial. */
  start(): Promise<void>
  stop(): Promise<void>
}
