import type { Bytes } from '../../primitives/bytes.ts'
import { sleep } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { shuffled } from '../../runtime/random.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { nodeIdOf } from '../enode.ts'
import type { Endpoint, UdpSocket } from '../types.ts'
import type { LocalRecord } from './local-record.ts'
import { lookup } from './lookup.ts'
import type { DiscoveredNode } from './node.ts'
import { BUCKET_SIZE, type NodeTable } from './table.ts'

/** Goes round a full table in about seven minutes. */
const CHECK_PERIOD_MS = 2 * SECOND_MS
const REFRESH_MS = 10 * MINUTE_MS
/** A node that knows nobody tries its seeds again, after a pause that doubles. */
const FIRST_RETRY_MS = SECOND_MS
const MAX_RETRY_MS = 30 * SECOND_MS
const TARGET_BYTES = 64

/** What a version of the protocol is given. It answers requests from the table, and adds callers to it. */
export interface WireParts {
  readonly local: LocalRecord
  readonly table: NodeTable
  readonly socket: UdpSocket
  readonly tasks: Pick<TaskGroup, 'spawn'>
}

/** One version of the protocol. Each request gives undefined if the node does not answer. */
export interface Wire {
  /** False if the packet is not of this version. */
  receive(packet: Bytes, from: Endpoint): boolean
  /** Gives the node as it is now known. */
  ping(node: DiscoveredNode): Promise<DiscoveredNode | undefined>
  /** Gives the node with its record, unless it is too old to have one. */
  describe(node: DiscoveredNode): Promise<DiscoveredNode | undefined>
  /** The target is 64 bytes, as a public key is. */
  findNode(node: DiscoveredNode, target: Bytes): Promise<DiscoveredNode[] | undefined>
  close(): void
}

export interface DhtParts extends Pick<WireParts, 'local' | 'table'> {
  readonly wire: Wire
  /** Bootnodes, and nodes from the last run. */
  seeds(): Promise<DiscoveredNode[]>
}

/** Kademlia, over either version of the protocol. */
export class Dht {
  private readonly parts: DhtParts
  private readonly env: Environment

  constructor(parts: DhtParts, env: Environment) {
    this.parts = parts
    this.env = env
  }

  /** Keeps the table filled with live nodes until the tasks stop. */
  maintain(tasks: Pick<TaskGroup, 'spawn' | 'every'>): void {
    const { table, wire } = this.parts
    tasks.spawn('refresh the table', (signal) => this.keepRefreshing(signal))
    tasks.every('check a node', CHECK_PERIOD_MS, async () => {
      const node = table.takeDue()
      if (node) this.note(node, await wire.ping(node))
    })
  }

  /** The nodes on the way to a random place in the network. */
  async *walk(): AsyncGenerator<DiscoveredNode, void> {
    const isSparse = this.parts.table.nodes().length < BUCKET_SIZE
    yield* this.lookup(this.env.random.bytes(TARGET_BYTES), isSparse ? await this.parts.seeds() : [])
  }

  async describe(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const described = await this.parts.wire.describe(node)
    // A node that came with its record has not been asked anything.
    if (described !== node) this.note(node, described)
    return described
  }

  private note(asked: DiscoveredNode, answered: DiscoveredNode | undefined): void {
    if (answered) this.parts.table.confirm(answered)
    else this.parts.table.fail(asked)
  }

  private lookup(target: Bytes, seeds: readonly DiscoveredNode[]): AsyncGenerator<DiscoveredNode, void> {
    const { local, table, wire } = this.parts
    const targetId = nodeIdOf(target)
    const others = (nodes: readonly DiscoveredNode[]): DiscoveredNode[] =>
      shuffled(this.env.random, nodes).filter(({ id }) => id !== local.id)
    return lookup(targetId, [...others(table.closest(targetId)), ...others(seeds)], async (node) => {
      const neighbours = await wire.findNode(node, target)
      this.note(node, neighbours && node)
      return neighbours && others(neighbours)
    })
  }

  /** Looking for ourselves makes us known to the nodes that others will ask about us. */
  private async keepRefreshing(signal: AbortSignal): Promise<void> {
    const { local, table, wire, seeds } = this.parts
    const { clock, random } = this.env
    for (let retryMs = FIRST_RETRY_MS; ; ) {
      // Every seed is tried, not only the closest, so that the halves of a split network meet again.
      await Promise.all((await seeds()).map(async (seed) => this.note(seed, await wire.ping(seed))))
      for await (const _ of this.lookup(local.record.publicKey, [])) signal.throwIfAborted()
      const isAlone = table.nodes().length === 0
      await sleep(clock, isAlone ? retryMs : REFRESH_MS * (0.5 + random.float()), signal)
      retryMs = isAlone ? Math.min(MAX_RETRY_MS, 2 * retryMs) : FIRST_RETRY_MS
    }
  }
}
