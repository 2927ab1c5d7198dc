import { openChain } from '../../src/chain/open.ts'
import { createNetwork } from '../../src/p2p/network.ts'
import type { Network, Subprotocol } from '../../src/p2p/types.ts'
import type { Block } from '../../src/primitives/block.ts'
import type { Hash } from '../../src/primitives/bytes.ts'
import type { Genesis } from '../../src/primitives/genesis.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import { createEth } from '../../src/protocols/eth/eth.ts'
import { Feed } from '../../src/runtime/feed.ts'
import { type Random, randomInt } from '../../src/runtime/random.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { FRAME_OVERHEAD_BYTES } from '../../src/testing/simulated-link.ts'
import { type SimulatedHost, SimulatedNetwork } from '../../src/testing/simulated-network.ts'
import type { Strategy } from './strategies.ts'
import { TrustingPool } from './workload.ts'

/** A `silent` node reads, and never relays. A `deaf` one does not even read, and its sockets are full from the start. */
export type Role = 'honest' | 'silent' | 'deaf'
export type Edge = readonly [number, number]

export interface WorldNode {
  readonly network: Network
  readonly host: SimulatedHost
  readonly pool: TrustingPool
  /** The hash of each block and transaction that it gains. */
  readonly gained: Feed<Hash>
  readonly publish: ((block: Block) => Promise<void>) | undefined
  /** Bytes on the wire, by eth message code. */
  readonly received: number[]
}

const LATENCY_MS = [20, 150] as const
/** 100 Mbit/s. */
const UPLOAD_BYTES_PER_SECOND = 12_500_000
const SWAPS_PER_EDGE = 10

/** A random graph in which every node has `degree` edges: a ring lattice, shuffled by swapping the ends of edges. */
export function regularGraph(nodes: number, degree: number, random: Random): Edge[] {
  const edges: Edge[] = []
  for (let node = 0; node < nodes; node++) {
    for (let step = 1; 2 * step <= degree; step++) edges.push([node, (node + step) % nodes])
    if (degree % 2 === 1 && 2 * node < nodes) edges.push([node, node + nodes / 2])
  }
  const nameOf = ([a, b]: Edge): number => Math.min(a, b) * nodes + Math.max(a, b)
  const taken = new Set(edges.map(nameOf))
  for (let swap = 0; swap < SWAPS_PER_EDGE * edges.length; swap++) {
    const [i, j] = [randomInt(random, edges.length), randomInt(random, edges.length)]
    const [one, other] = [edges[i], edges[j]] as [Edge, Edge]
    const crossed: [Edge, Edge] = [
      [other[1], one[0]],
      [other[0], one[1]],
    ]
    if (i === j || crossed.some((edge) => edge[0] === edge[1] || taken.has(nameOf(edge)))) continue
    for (const edge of [one, other]) taken.delete(nameOf(edge))
    for (const edge of crossed) taken.add(nameOf(edge))
    ;[edges[i], edges[j]] = crossed
  }
  return edges
}

function counting(protocol: Subprotocol, received: number[]): Subprotocol {
  return {
    ...protocol,
    async open(channel) {
      const session = await protocol.open(channel)
      return {
        ...session,
        message(message) {
          received[message.code] = (received[message.code] ?? 0) + message.payload.length + FRAME_OVERHEAD_BYTES
          return session.message(message)
        },
      }
    },
  }
}

export interface WorldOptions {
  readonly genesis: Genesis
  readonly strategy: Strategy
  readonly roles: readonly Role[]
  readonly edges: readonly Edge[]
  readonly seed: number
}

/** Nodes with the real peer pool and eth protocol, connected. Nothing runs but by its clock, so it needs no stopping. */
export async function createWorld({ genesis, strategy, roles, edges, seed }: WorldOptions) {
  const clock = new SimulatedClock()
  const internet = new SimulatedNetwork(clock, { seed, latencyMs: LATENCY_MS })
  const nodes: WorldNode[] = []
  for (const [index, role] of roles.entries()) {
    const env = simulatedEnvironment(`${seed} ${index}`, clock)
    const windowBytes = role === 'deaf' ? 1 : undefined
    const host = internet.addHost({ uploadBytesPerSecond: UPLOAD_BYTES_PER_SECOND, windowBytes })
    const identity = { name: role, privateKey: generatePrivateKey(env.random), listen: { ip: host.ip, port: 30303 } }
    const network = createNetwork({ ...identity, transport: host, maxPeers: 2 * roles.length }, env)
    const chain = await openChain({ genesis }, env)
    const received: number[] = []
    const register = (protocol: Subprotocol) => network.register(counting(protocol, received))
    const eth = createEth(
      { network: { register }, chain: chain.reader, updates: chain.writer.updates, networkId: 1n },
      env,
    )
    const pool = new TrustingPool()
    const gained = new Feed<Hash>()
    pool.announceable.subscribe((batch) => {
      for (const { hash } of batch) gained.emit(hash)
    })
    const publish =
      role === 'honest' ? strategy({ eth, chain, pool, env, gotBlock: (hash) => gained.emit(hash) }) : undefined
    await network.start()
    nodes.push({ network, host, pool, gained, publish, received })
  }
  for (const [from, to] of edges) nodes[from]?.network.addStatic(nodes[to]?.network.nodeInfo().enode ?? '')
  const links = (): number => nodes.reduce((sum, { network }) => sum + network.peerCount, 0) / 2
  await clock.until(() => links() === edges.length)
  for (const [index, { host }] of nodes.entries()) if (roles[index] === 'deaf') host.stopReading()
  return { clock, nodes, links }
}
