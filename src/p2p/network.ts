import type { Environment } from '../runtime/environment.ts'
import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { formatEndpoint } from './address.ts'
import { formatCapability } from './base-protocol.ts'
import { formatEnode, parseEnode, parseNodeId } from './enode.ts'
import type { ConnectedPeer } from './peer.ts'
import { PeerPool } from './pool.ts'
import type { Advertisement, Endpoint, Listener, NetworkOptions, NetworkService, NodeInfo, PeerInfo } from './types.ts'

const HOUSEKEEPING_MS = 20 * SECOND_MS
const REPEAT_DIAGNOSIS_MS = 5 * MINUTE_MS
const NOTHING_TO_DIAL = 'there is nobody to dial; give --bootnodes or add a static peer'
const ANY_ADDRESS = ['0.0.0.0', '::']

function describePeer(peer: ConnectedPeer, pool: PeerPool): PeerInfo {
  const { id, name, publicKey, remote, inbound, link } = peer
  return {
    enode: formatEnode({ publicKey, host: remote.ip, port: remote.port }),
    id,
    name,
    caps: link.hello.capabilities.map(formatCapability),
    network: {
      localAddress: formatEndpoint(link.connection.local),
      remoteAddress: formatEndpoint(remote),
      inbound,
      trusted: pool.trusted.has(id),
      static: pool.dialer.statics.has(id),
    },
    protocols: Object.fromEntries(
      peer.channels.map(({ offer, session, version }) => [offer.name, session?.info?.() ?? { version }]),
    ),
    traffic: { ...link.pipe.traffic },
    roundTripMs: peer.roundTripMs,
  }
}

function describeNode(pool: PeerPool, name: string, bound: Endpoint | undefined, advertised: Advertisement): NodeInfo {
  const { publicKey, protocols } = pool.connector
  const ip = advertised.ip ?? (bound && !ANY_ADDRESS.includes(bound.ip) ? bound.ip : '127.0.0.1')
  const port = advertised.port ?? bound?.port ?? 0
  const udpPort = advertised.udpPort ?? 0
  return {
    id: pool.id,
    name,
    enode: formatEnode({ publicKey, host: ip, port, udpPort }),
    enr: advertised.enr,
    ip,
    ports: { discovery: udpPort, listener: port },
    listenAddr: bound ? formatEndpoint(bound) : '',
    protocols: Object.fromEntries([...protocols].map(([key, protocol]) => [key, protocol.info?.() ?? {}])),
  }
}

function diagnose(pool: PeerPool): string | undefined {
  const { dialer, connector } = pool
  if (pool.peers.size > 0) return undefined
  if (pool.maxPeers === 0) return '--maxpeers is 0'
  if (connector.offered().length === 0) return '--protocols leaves no version that this chain can use'
  const failures = pool.failures.summary()
  if (failures) return failures
  if (dialer.statics.size + dialer.seeds.size > 0) return 'the first dials are still in progress'
  if (!dialer.hasSources) return NOTHING_TO_DIAL
  return dialer.diagnoseSources() ?? 'discovery has found no node on this network; check --bootnodes'
}

function cannotListen(endpoint: Endpoint, cause: unknown): KeelsonError {
  const problem = codeOf(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause)
  const message = `cannot listen for peers on ${formatEndpoint(endpoint)}: ${problem}; choose another --port or --addr`
  return new KeelsonError('CANNOT_LISTEN', message, { cause })
}

/**
 * Throws `BAD_ENODE`, `BAD_NETRESTRICT` or `BAD_PROTOCOLS`. Nothing is dialled or accepted before `start`.
 * @example
 * const network = createNetwork({ privateKey, name, transport: tcpTransport(env), listen: { ip, port } }, env)
 * await network.start()
 */
export function createNetwork(options: NetworkOptions, env: Environment): NetworkService {
  const { clock, log } = env
  const tasks = new TaskGroup(clock, (task, error) =>
    log.error('A network task failed', { task, error: messageOf(error) }),
  )
  const pool = new PeerPool(options, tasks, env)
  const { connector, dialer, reputation } = pool
  let listener: Listener | undefined
  let advertised: Advertisement = {}
  let nextDiagnosisMs = 0
  let started = false

  function keepHouse(): void {
    reputation.save()
    const why = diagnose(pool)
    if (why === undefined) nextDiagnosisMs = 0
    // A node that was given no way to find peers is most likely meant to be alone.
    else if (why !== NOTHING_TO_DIAL && pool.maxPeers > 0 && clock.monotonic() >= nextDiagnosisMs) {
      nextDiagnosisMs = clock.monotonic() + REPEAT_DIAGNOSIS_MS
      log.warn('No peers', { why })
    }
  }

  const network: NetworkService = {
    id: pool.id,
    joined: pool.joined,
    left: pool.left,
    get listening() {
      return listener?.endpoint
    },
    get peerCount() {
      return pool.peers.size
    },
    peers: () => [...pool.peers],
    peer(id) {
      const peer = pool.admitted.get(id)
      return peer && pool.peers.has(peer) ? peer : undefined
    },
    peerInfos: () => [...pool.peers].map((peer) => describePeer(peer, pool)),
    measureRoundTrips() {
      for (const peer of pool.peers) peer.measureRoundTrip()
    },
    nodeInfo: () => describeNode(pool, options.name, listener?.endpoint, advertised),
    addStatic: (url) => dialer.addStatic(parseEnode(url)),
    removeStatic(url) {
      const id = parseNodeId(url)
      dialer.statics.delete(id)
      dialer.seeds.delete(id)
      reputation.forget(id)
      pool.admitted.get(id)?.disconnect()
    },
    addTrusted: (url) => void pool.trusted.add(parseNodeId(url)),
    removeTrusted: (url) => void pool.trusted.delete(parseNodeId(url)),
    register(protocol) {
      if (connector.protocols.has(protocol.name)) {
        throw new KeelsonError('DUPLICATE_PROTOCOL', `the protocol "${protocol.name}" is registered already`)
      }
      connector.protocols.set(protocol.name, protocol)
      return () => {
        if (connector.protocols.get(protocol.name) === protocol) connector.protocols.delete(protocol.name)
        for (const peer of [...pool.admitted.values()]) {
          if (peer.channels.some(({ offer }) => offer.protocol === protocol)) peer.disconnect()
        }
      }
    },
    addCandidates: (source) => dialer.addSource(source),
    allows: connector.allows,
    async bindUdp(port, receive) {
      const endpoint = { ip: listener?.endpoint.ip ?? options.listen?.ip ?? '0.0.0.0', port }
      const socket = await options.transport.bindUdp(endpoint, (packet, from) => {
        if (connector.allows(from.ip)) receive(packet, from)
      })
      const reaches = (ip: string): boolean => socket.reaches(ip) && connector.allows(ip)
      return { ...socket, reaches, send: (packet, to) => void (reaches(to.ip) && socket.send(packet, to)) }
    },
    resolve: (host) => options.transport.resolve(host),
    advertise(advertisement) {
      advertised = { ...advertised, ...advertisement }
    },
    diagnose: () => diagnose(pool),
    async listen() {
      const { listen, transport } = options
      if (!listen || listener) return
      try {
        listener = await transport.listen(listen, (caller) => (started ? pool.accept(caller) : caller.close()))
      } catch (error) {
        throw cannotListen(listen, error)
      }
      connector.listenPort = listener.endpoint.port
    },
    async start() {
      await network.listen()
      started = true
      dialer.start(reputation.load())
      tasks.every('housekeeping', HOUSEKEEPING_MS, keepHouse)
    },
    async stop() {
      const stopped = tasks.stop()
      listener?.close()
      listener = undefined
      connector.stop()
      for (const peer of [...pool.admitted.values()]) peer.disconnect('quitting')
      await stopped
      reputation.save()
    },
  }
  for (const url of options.staticPeers ?? []) network.addStatic(url)
  for (const url of options.trustedPeers ?? []) network.addTrusted(url)
  return network
}
