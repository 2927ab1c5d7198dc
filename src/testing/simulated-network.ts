import { formatEndpoint } from '../p2p/address.ts'
import type { Connection, Endpoint, Listener, ReceiveDatagram, Transport, UdpSocket } from '../p2p/types.ts'
import { type Clock, sleep } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { seededRandom } from '../runtime/random.ts'
import { MiB, SECOND_MS } from '../runtime/units.ts'
import { SimulatedLink, simulatedConnection } from './simulated-link.ts'
import { SimulatedUdp } from './simulated-udp.ts'

export interface HostOptions {
  /** By default the next free address in 10.0.0.0/8. */
  readonly ip?: string | undefined
  /** Added to each of its links, each way. */
  readonly latencyMs?: number | undefined
  /** Shared by all its connections. Unlimited by default. */
  readonly uploadBytesPerSecond?: number | undefined
  /** What a connection to it holds, in transit or unread: both kernels' socket buffers. Default 1 MiB. */
  readonly windowBytes?: number | undefined
}

export interface SimulatedNetworkOptions {
  readonly seed?: number | string | undefined
  /** Each pair of hosts gets a one-way delay from this range. Default 10 ms. */
  readonly latencyMs?: readonly [min: number, max: number] | undefined
}

const FIRST_EPHEMERAL_PORT = 32_768

/**
 * Hosts joined by links with latency, bandwidth and back-pressure, on any clock. Messages cross it unencrypted.
 * @example
 * const internet = new SimulatedNetwork(clock, { seed: 7, latencyMs: [20, 150] })
 * const network = createNetwork({ transport: internet.addHost(), ...options }, env)
 */
export class SimulatedNetwork {
  readonly clock: Clock
  /** What host names resolve to. */
  readonly names = new Map<string, string[]>()
  readonly hosts = new Map<string, SimulatedHost>()
  private readonly options: SimulatedNetworkOptions
  private island: ReadonlySet<SimulatedHost> = new Set()

  constructor(clock: Clock, options: SimulatedNetworkOptions = {}) {
    this.clock = clock
    this.options = options
  }

  addHost(options: HostOptions = {}): SimulatedHost {
    const index = this.hosts.size + 1
    const ip = options.ip ?? `10.${index >> 16}.${(index >> 8) & 0xff}.${index & 0xff}`
    const host = new SimulatedHost(this, ip, options)
    this.hosts.set(ip, host)
    return host
  }

  /** Cuts these hosts off from the rest. Their connections stay open, and deliver again if healed in time. */
  partition(island: Iterable<SimulatedHost>): void {
    this.island = new Set(island)
    for (const host of this.hosts.values()) host.pumpLinks()
  }

  heal(): void {
    this.partition([])
  }

  connects(a: SimulatedHost, b: SimulatedHost): boolean {
    return this.island.has(a) === this.island.has(b)
  }

  /** One way. It depends on the seed and the pair alone, not on the order of events. */
  latencyMs(a: SimulatedHost, b: SimulatedHost): number {
    const { seed = 0, latencyMs: [min, max] = [10, 10] } = this.options
    const share = min === max ? 0 : seededRandom(`${seed} ${[a.ip, b.ip].sort()}`).float()
    return Math.round(min + share * (max - min)) + a.latencyMs + b.latencyMs
  }
}

/** A machine on a `SimulatedNetwork`, and the transport of the node that runs on it. */
export class SimulatedHost implements Transport {
  readonly ip: string
  readonly latencyMs: number
  readonly windowBytes: number
  uploadBytesPerSecond: number
  /** Over all its connections, past and present. */
  sentBytes = 0
  readonly udp: SimulatedUdp
  private readonly network: SimulatedNetwork
  private readonly listeners = new Map<number, (connection: Connection) => void>()
  private readonly links = new Set<SimulatedLink>()
  private reading = true
  private uplinkFreeAtMs = 0
  private nextPort = FIRST_EPHEMERAL_PORT

  constructor(network: SimulatedNetwork, ip: string, options: HostOptions) {
    this.network = network
    this.ip = ip
    this.latencyMs = options.latencyMs ?? 0
    this.windowBytes = options.windowBytes ?? MiB
    this.uploadBytesPerSecond = options.uploadBytesPerSecond ?? Number.POSITIVE_INFINITY
    this.udp = new SimulatedUdp(network.clock, (to) => {
      const other = network.hosts.get(to)
      if (!other || !network.connects(this, other)) return undefined
      return { ports: other.udp, latencyMs: network.latencyMs(this, other) }
    })
  }

  /** Connections that it has not closed. */
  get openConnections(): number {
    return this.links.size / 2
  }

  /** From now on its sockets fill up, and then hold their senders back. It can still send. */
  stopReading(): void {
    this.reading = false
  }

  resumeReading(): void {
    this.reading = true
    this.pumpLinks()
  }

  pumpLinks(): void {
    for (const link of this.links) link.pump()
  }

  /** Whatever address is asked for, it listens on its own. */
  async listen(endpoint: Endpoint, accept: (connection: Connection) => void): Promise<Listener> {
    const port = endpoint.port || this.nextPort++
    if (this.listeners.has(port)) throw new KeelsonError('EADDRINUSE', `port ${port} is in use`)
    this.listeners.set(port, accept)
    return { endpoint: { ip: this.ip, port }, close: () => void this.listeners.delete(port) }
  }

  async dial(remote: Endpoint, signal: AbortSignal): Promise<Connection> {
    const { network } = this
    const other = network.hosts.get(remote.ip)
    while (!other || !network.connects(this, other)) await sleep(network.clock, SECOND_MS, signal)
    const latencyMs = network.latencyMs(this, other)
    await sleep(network.clock, 2 * latencyMs, signal)
    const accept = other.listeners.get(remote.port)
    if (!accept) throw new KeelsonError('ECONNREFUSED', `nothing listens on ${formatEndpoint(remote)}`)
    const local = { ip: this.ip, port: this.nextPort++ }
    const there = this.linkTo(other, latencyMs)
    const back = other.linkTo(this, latencyMs)
    accept(other.attach(remote, local, back, there))
    return this.attach(local, remote, there, back)
  }

  async bindUdp({ port }: Endpoint, receive: ReceiveDatagram): Promise<UdpSocket> {
    return this.udp.bind({ ip: this.ip, port: port || this.nextPort++ }, receive)
  }

  async resolve(name: string): Promise<string[]> {
    const addresses = this.network.names.get(name)
    if (!addresses) throw new KeelsonError('ENOTFOUND', `${name} is not known`)
    return addresses
  }

  private attach(local: Endpoint, remote: Endpoint, outgoing: SimulatedLink, incoming: SimulatedLink): Connection {
    this.links.add(outgoing).add(incoming)
    return simulatedConnection(local, remote, outgoing, incoming, () => {
      this.links.delete(outgoing)
      this.links.delete(incoming)
    })
  }

  private linkTo(other: SimulatedHost, latencyMs: number): SimulatedLink {
    const { network } = this
    return new SimulatedLink({
      windowBytes: other.windowBytes,
      isOpen: () => network.connects(this, other),
      isRead: () => other.reading,
      carry: (bytes, arrive) => {
        const nowMs = network.clock.monotonic()
        this.sentBytes += bytes
        this.uplinkFreeAtMs = Math.max(nowMs, this.uplinkFreeAtMs) + (SECOND_MS * bytes) / this.uploadBytesPerSecond
        // Whole milliseconds let many arrivals share one step of a simulated clock.
        network.clock.after(Math.ceil(this.uplinkFreeAtMs + latencyMs) - nowMs, arrive)
      },
    })
  }
}
