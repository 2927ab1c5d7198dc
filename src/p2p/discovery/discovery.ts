import { isIP } from 'node:net'
import type { Bytes } from '../../primitives/bytes.ts'
import { sleep } from '../../runtime/clock.ts'
import { deferred } from '../../runtime/deferred.ts'
import type { Environment } from '../../runtime/environment.ts'
import { messageOf } from '../../runtime/errors.ts'
import { Retrier } from '../../runtime/retry.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { CandidateSource, Endpoint, Enode, Network } from '../types.ts'
import { type CandidateParts, Candidates } from './candidates.ts'
import { Dht, type Wire, type WireParts } from './dht.ts'
import type { DnsLists } from './dns-lists.ts'
import { canonicalIp, isSpecial } from './ip.ts'
import type { LocalRecord } from './local-record.ts'
import { type DiscoveredNode, discoveredNode, nodeOfRecord } from './node.ts'
import type { DiscoveryPort } from './port.ts'
import type { NodeRecord } from './record.ts'
import { NodeTable } from './table.ts'
import { V4Wire } from './v4.ts'

/** Loading the v5 library takes a third of a second, which the node's start should not wait for. */
const V5_DELAY_MS = SECOND_MS
const MAX_EARLY_V5_PACKETS = 32

export type DiscoveryVersion = 'v4' | 'v5'

/** What every way of finding nodes needs. Each runs, and gives the network nodes to dial, until `signal` aborts. */
export interface DiscoveryParts {
  readonly network: Pick<Network, 'addCandidates' | 'allows' | 'peer' | 'resolve'>
  readonly tasks: Pick<TaskGroup, 'spawn' | 'every'>
  readonly signal: AbortSignal
  /** Why a node with this record is not worth dialling. Undefined if it is. */
  objection(record: NodeRecord, source: DiscoveryVersion | 'dns'): string | undefined
}

export interface DhtOptions {
  readonly local: LocalRecord
  readonly port: DiscoveryPort
  /** Host names are resolved each time that they are needed. */
  readonly seeds: readonly Enode[]
}

function candidatesFrom(
  source: DiscoveryVersion | 'dns',
  finder: Pick<CandidateParts, 'walk' | 'describe'>,
  { network, objection }: DiscoveryParts,
  { clock }: Environment,
): Candidates {
  const isConnected = (id: string): boolean => network.peer(id) !== undefined
  return new Candidates({ ...finder, isConnected, objection: (record) => objection(record, source) }, clock)
}

function offer(source: CandidateSource, { network, signal }: DiscoveryParts): void {
  signal.addEventListener('abort', network.addCandidates(source), { once: true })
}

async function resolveSeeds({ seeds, port, local }: DhtOptions, { network }: DiscoveryParts, { log }: Environment) {
  const resolve = (host: string): Promise<string[]> =>
    network.resolve(host).catch((error) => {
      log.debug('Cannot resolve a bootnode', { host, error: messageOf(error) })
      return []
    })
  const resolved = await Promise.all(
    seeds.map(async ({ publicKey, host, port: tcpPort, udpPort = tcpPort }) => {
      const ip = (isIP(host) ? [host] : await resolve(host)).map(canonicalIp).find(port.reaches)
      return ip && udpPort > 0 ? [discoveredNode(publicKey, { ip, udpPort, tcpPort })] : []
    }),
  )
  return resolved.flat().filter(({ id }) => id !== local.id)
}

function runDht(
  version: DiscoveryVersion,
  wire: Wire,
  table: NodeTable,
  options: DhtOptions,
  parts: DiscoveryParts,
  env: Environment,
): void {
  const seeds = (): Promise<DiscoveredNode[]> => resolveSeeds(options, parts, env)
  const dht = new Dht({ local: options.local, table, wire, seeds }, env)
  options.port.readers.add((packet, from) => !parts.signal.aborted && wire.receive(packet, from))
  parts.signal.addEventListener('abort', () => wire.close(), { once: true })
  dht.maintain(parts.tasks)
  const finder = { walk: () => dht.walk(), describe: (node: DiscoveredNode) => dht.describe(node) }
  offer(candidatesFrom(version, finder, parts, env), parts)
}

function wireParts({ local, port }: DhtOptions, { tasks }: DiscoveryParts, { clock }: Environment): WireParts {
  return { local, socket: port, tasks, table: new NodeTable(local.id, clock) }
}

export function startV4(options: DhtOptions, parts: DiscoveryParts, env: Environment): NodeTable {
  const wiring = wireParts(options, parts, env)
  runDht('v4', new V4Wire(wiring, env.clock), wiring.table, options, parts, env)
  return wiring.table
}

/** Returns at once. The protocol starts after a moment, or as soon as a packet comes that may be for it. */
export function startV5(options: DhtOptions, parts: DiscoveryParts, env: Environment): NodeTable {
  const wiring = wireParts(options, parts, env)
  const { readers } = options.port
  const called = deferred()
  const early: [Bytes, Endpoint][] = []
  const hold = (packet: Bytes, from: Endpoint): boolean => {
    called.resolve()
    return early.length < MAX_EARLY_V5_PACKETS && early.push([packet, from]) > 0
  }
  readers.add(hold)
  parts.tasks.spawn('start discovery v5', async (signal) => {
    await Promise.race([called.promise, sleep(env.clock, V5_DELAY_MS, signal)])
    const { V5Wire } = await new Retrier(env, 'Could not load discovery v5').run(signal, () => import('./v5.ts'))
    signal.throwIfAborted()
    const wire = new V5Wire(wiring, env)
    readers.delete(hold)
    runDht('v5', wire, wiring.table, options, parts, env)
    for (const [packet, from] of early.splice(0)) options.port.dispatch(packet, from)
    env.log.debug('Discovery v5 has started')
  })
  return wiring.table
}

export function startDns(lists: DnsLists, parts: DiscoveryParts, env: Environment): void {
  async function* walk(): AsyncGenerator<DiscoveredNode, void> {
    for await (const record of lists.walk()) {
      const node = nodeOfRecord(record, ({ ip, tcpPort }) => tcpPort > 0 && !isSpecial(ip) && parts.network.allows(ip))
      if (node) yield node
    }
  }
  const candidates = candidatesFrom('dns', { walk, describe: async (node) => node }, parts, env)
  offer({ next: (signal) => candidates.next(signal), diagnose: () => lists.diagnose() ?? candidates.diagnose() }, parts)
}
