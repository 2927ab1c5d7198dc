import {
  BlockArrived,
  type BlockId,
  type Header,
  type PeerInfo,
  type PluginContext,
  toHex,
} from '../../plugin/index.ts'
import { escapeControls } from '../../runtime/escape.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { Miner } from '../miner/service.ts'
import { shownStalls } from '../stall-watch/service.ts'
import { TxPool } from '../txpool/service.ts'
import type { dashboardFlags } from './flags.ts'
import type { Arrival, BlockView, DownloadedState, MemberView, PeerView, View } from './view.ts'

const RECENT_BLOCKS = 8
const KEPT_ARRIVALS = 32
const MAX_NAME_CHARACTERS = 120
/** Peers are pinged this often while somebody is looking. */
const PING_PERIOD_MS = 5 * SECOND_MS

function peerView({ id, name, network, protocols, traffic, roundTripMs }: PeerInfo): PeerView {
  const withVersion = ([protocol, info]: [string, unknown]): string => {
    const version = (info as { version?: number } | undefined)?.version
    return version === undefined ? protocol : `${protocol}/${version}`
  }
  return {
    id,
    name: escapeControls(name.slice(0, MAX_NAME_CHARACTERS)),
    address: network.remoteAddress,
    inbound: network.inbound,
    protocols: Object.entries(protocols).map(withVersion),
    sentBytes: traffic.sent,
    receivedBytes: traffic.received,
    roundTripMs,
  }
}

/** Remembers the little that cannot be read later, and describes the node on request. */
export class Observer {
  private readonly context: PluginContext<typeof dashboardFlags>
  private readonly arrivals = new Map<string, Arrival>()
  private downloaded: DownloadedState | undefined
  private pingedAtMs = Number.NEGATIVE_INFINITY

  constructor(context: PluginContext<typeof dashboardFlags>) {
    this.context = context
    const { bus, node, clock } = context
    bus.on(BlockArrived, (block) => this.noteArrival(block, block.timeMs, block.via === 'sealed', block.peer))
    node.writer.updates.subscribe(({ head }) => {
      // The block came through the downloader, or a light client's headers, unless gossip says otherwise.
      if (!this.arrivals.has(toHex(head.hash))) this.noteArrival(head, clock.now(), false, undefined)
      this.noteDownload()
    })
  }

  async member(url: string): Promise<MemberView> {
    const { settings, chain, node, rpc } = this.context
    const isSealing = await rpc.call('eth_mining').catch(() => false)
    const signer = isSealing ? node.services.find(Miner)?.etherbase() : undefined
    return {
      id: node.network.id,
      name: settings['dashboard.name'],
      url,
      role: signer ? 'signer' : settings.syncmode === 'light' ? 'light' : 'full',
      signer: signer && toHex(signer),
      status: node.sync.progress() ? 'syncing' : 'following',
      head: chain.head().number,
      downloaded: this.noteDownload(),
      peers: node.network.peers().map(({ id }) => id),
      arrivals: [...this.arrivals.values()],
    }
  }

  view(self: MemberView, others: readonly MemberView[]): View {
    const { chain, clock, node } = this.context
    const pool = node.services.find(TxPool)
    if (clock.monotonic() - this.pingedAtMs >= PING_PERIOD_MS) {
      this.pingedAtMs = clock.monotonic()
      node.network.measureRoundTrips()
    }
    const head = chain.head().number
    const recent = Array.from({ length: Math.min(RECENT_BLOCKS, head + 1) }, (_, depth) => chain.header(head - depth))
    return {
      timeMs: clock.now(),
      client: node.clientName,
      chainId: String(chain.config.chainId),
      self,
      others,
      blocks: recent.flatMap((header) => (header ? [this.blockView(header)] : [])),
      sync: node.sync.progress(),
      peers: node.network.peerInfos().map(peerView),
      diagnosis: node.network.diagnose(),
      stalls: shownStalls(node),
      pool: pool?.counts(),
      plugins: node.plugins.list().map(({ name, status, error }) => ({ name, status, error })),
    }
  }

  private blockView(header: Header): BlockView {
    const { chain, node } = this.context
    return {
      number: header.number,
      hash: toHex(header.hash),
      timeMs: Number(header.timestamp) * SECOND_MS,
      producer: header.number === 0 ? undefined : toHex(node.engine.beneficiary(header)),
      transactions: chain.block(header.hash)?.transactions.length,
      gasUsed: Number(header.gasUsed),
      gasLimit: Number(header.gasLimit),
    }
  }

  private noteArrival({ number, hash }: BlockId, timeMs: number, sealed: boolean, from: string | undefined): void {
    const key = toHex(hash)
    this.arrivals.set(key, { number, hash: key, timeMs, sealed, from })
    const [oldest = key] = this.arrivals.keys()
    if (this.arrivals.size > KEPT_ARRIVALS) this.arrivals.delete(oldest)
  }

  /** A sync forgets its figures when it ends. */
  private noteDownload(): DownloadedState | undefined {
    this.downloaded = this.context.node.sync.progress()?.state ?? this.downloaded
    return this.downloaded
  }
}
