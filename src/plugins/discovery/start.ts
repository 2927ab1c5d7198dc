import { type DiscoveryParts, startDns, startV4, startV5 } from '../../p2p/discovery/discovery.ts'
import type { ListLink } from '../../p2p/discovery/dns-entries.ts'
import { DnsLists } from '../../p2p/discovery/dns-lists.ts'
import { txtResolver } from '../../p2p/discovery/dns-resolver.ts'
import { LocalRecord } from '../../p2p/discovery/local-record.ts'
import { enodeOf } from '../../p2p/discovery/node.ts'
import { type DiscoveryPort, openDiscoveryPort } from '../../p2p/discovery/port.ts'
import { formatRecord } from '../../p2p/discovery/record.ts'
import { formatEnode, parseEnode } from '../../p2p/enode.ts'
import type { Enode } from '../../p2p/types.ts'
import { KeelsonError, NewHead, type PluginContext } from '../../plugin/index.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { shuffled } from '../../runtime/random.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { entryPointsOf } from './entry-points.ts'
import type { flags } from './flags.ts'
import { ETH_ENTRY, ethEntryOf, forkFilter } from './fork-filter.ts'
import { Discovery } from './service.ts'

type Context = PluginContext<typeof flags>

const STARTERS = { v4: startV4, v5: startV5 }
const SEQUENCE_KEY = 'sequence'
/** Of each table. Any one of them that is still there is a way back in. */
const MAX_SAVED_NODES = 32
const SAVE_PERIOD_MS = 5 * MINUTE_MS

async function openPort(context: Context): Promise<DiscoveryPort> {
  const { settings, node } = context
  const chosen = settings['discovery.port']
  const port = chosen ?? node.network.listening?.port ?? 0
  try {
    return await openDiscoveryPort(node.network, port, context)
  } catch (cause) {
    const isTaken = codeOf(cause) === 'EADDRINUSE'
    // The number that was free for TCP need not be free for UDP.
    if (isTaken && chosen === undefined && settings.port === 0) return openDiscoveryPort(node.network, 0, context)
    const problem = isTaken ? 'it is in use' : messageOf(cause)
    const message = `cannot open UDP port ${port} for discovery: ${problem}; choose another --port or --discovery.port`
    throw new KeelsonError('CANNOT_LISTEN', message, { cause })
  }
}

/** A full disk must not stop the node for what it can do without: the next start takes its sequence number from the time. */
function saveIfAble({ store, log }: Context, key: string, value: unknown): void {
  try {
    store.set(key, value)
  } catch (error) {
    log.warn('Could not save what discovery knows', { key, why: messageOf(error) })
  }
}

/** Keeps the record true to the chain and to the node's address, and `admin_nodeInfo` true to the record. */
function publishRecord(context: Context, udpPort: number): LocalRecord {
  const { node, store, bus, clock } = context
  const { network, eth, nodeKey, services } = node
  const { ip = '0.0.0.0', port: tcpPort = 0 } = network.listening ?? {}
  const local = new LocalRecord(
    {
      privateKey: nodeKey,
      bound: { ip, tcpPort, udpPort },
      entries: { [ETH_ENTRY]: ethEntryOf(eth.forkId()) },
      store: { load: () => store.get(SEQUENCE_KEY), save: (seq) => saveIfAble(context, SEQUENCE_KEY, seq) },
    },
    clock,
  )
  function advertise(): void {
    const { address, record } = local
    network.advertise({ ip: address.ip, port: address.tcpPort, udpPort: address.udpPort, enr: formatRecord(record) })
  }
  advertise()
  local.changed.subscribe(advertise)
  bus.on(NewHead, () => local.set(ETH_ENTRY, ethEntryOf(eth.forkId())))
  services.offer(Discovery, {
    udpPort,
    setExternalAddress: (address) => local.setExternal(address),
    setRecordEntry: (key, value) => local.set(key, value),
  })
  return local
}

function joinDht(
  context: Context,
  version: keyof typeof STARTERS,
  { bootnodes, ...shared }: { local: LocalRecord; port: DiscoveryPort; bootnodes: readonly Enode[] },
  parts: DiscoveryParts,
): void {
  const { store, random } = context
  const key = `nodes.${version}`
  const saved = (store.get<string[]>(key) ?? []).map(parseEnode)
  const table = STARTERS[version]({ ...shared, seeds: [...bootnodes, ...saved] }, parts, context)
  function save(): void {
    const nodes = shuffled(random, table.nodes()).slice(0, MAX_SAVED_NODES).map(enodeOf)
    // An empty table more likely means that this machine was offline than that everyone has left.
    if (nodes.length > 0) saveIfAble(context, key, nodes.map(formatEnode))
  }
  context.tasks.every('save the table', SAVE_PERIOD_MS, save)
  context.onStop(save)
}

function readLists(context: Context, links: readonly ListLink[], parts: DiscoveryParts): void {
  const servers = context.settings['discovery.resolver']
  const resolveTxt = txtResolver({ servers, allows: parts.network.allows, signal: context.signal })
  startDns(new DnsLists(links, resolveTxt, context), parts, context)
}

export async function startDiscovery(context: Context): Promise<void> {
  const { settings, node, tasks, signal } = context
  if (settings.nodiscover) {
    publishRecord(context, 0)
    return
  }
  const { bootnodes, lists } = entryPointsOf(context, node.simulated ? undefined : node.preset)
  const parts = { network: node.network, tasks, signal, objection: forkFilter(node.eth) }
  if (lists.length > 0) readLists(context, lists, parts)

  // The v5 library keeps real time, so it has no place in a simulation.
  const hasV5 = settings['discovery.v5'] && !node.simulated
  const port = settings['discovery.v4'] || hasV5 ? await openPort(context) : undefined
  context.onStop(() => port?.close())
  const local = publishRecord(context, port?.endpoint.port ?? 0)
  if (port && settings['discovery.v4']) joinDht(context, 'v4', { local, port, bootnodes }, parts)
  if (port && hasV5) joinDht(context, 'v5', { local, port, bootnodes }, parts)
}
