import type { Clock } from '../../runtime/clock.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import type { NodeId } from '../types.ts'
import { subnetOf } from './ip.ts'
import { byDistanceTo, type DiscoveredNode, logDistance } from './node.ts'

/** Kademlia's k. */
export const BUCKET_SIZE = 16
const MAX_SPARES = 10
/** One node in 65,536 is this close, so all of those share a bucket. */
const CLOSEST_BUCKET = 240
/** geth's limits. Keys are free but subnets are not, so these make it costly to surround a node. */
const SUBNET_LIMIT_IN_BUCKET = 2
const SUBNET_LIMIT_IN_TABLE = 10
/** One lost packet is forgiven. */
const MAX_FAILURES = 2
const RECHECK_MS = MINUTE_MS

interface Entry {
  readonly node: DiscoveredNode
  readonly subnet: string | undefined
  failures: number
  checkAtMs: number
}

interface Bucket {
  readonly live: Map<NodeId, Entry>
  /** They wait for a place, oldest first. */
  readonly spares: Map<NodeId, Entry>
}

function othersInSubnet(entries: Iterable<Entry>, { node, subnet }: Entry): number {
  if (subnet === undefined) return 0
  return [...entries].filter((other) => other.subnet === subnet && other.node.id !== node.id).length
}

/** Nodes that have proven their address, by their distance from us. One that keeps answering is never displaced. */
export class NodeTable {
  private readonly buckets = new Map<number, Bucket>()
  private readonly self: NodeId
  private readonly clock: Clock

  constructor(self: NodeId, clock: Clock) {
    this.self = self
    this.clock = clock
  }

  nodes(): DiscoveredNode[] {
    return this.entries().map(({ node }) => node)
  }

  closest(target: NodeId): DiscoveredNode[] {
    return this.nodes().sort(byDistanceTo(target)).slice(0, BUCKET_SIZE)
  }

  /** Adds or updates a node that has just been heard from at its address. */
  confirm(heard: DiscoveredNode, checkInMs = RECHECK_MS): void {
    if (heard.id === this.self) return
    const bucket = this.bucketOf(heard.id)
    const { node: known, checkAtMs: plannedMs = Number.POSITIVE_INFINITY } = bucket.live.get(heard.id) ?? {}
    const record = (known?.record?.seq ?? -1n) > (heard.record?.seq ?? -1n) ? known?.record : heard.record
    const node = { ...heard, record, tcpPort: heard.tcpPort || (known?.tcpPort ?? 0) }
    // Other traffic does not put a check off, since only a ping tells us that a record has changed.
    const checkAtMs = Math.min(plannedMs, this.clock.monotonic() + checkInMs)
    const entry = { node, subnet: subnetOf(node.ip), failures: 0, checkAtMs }
    bucket.spares.delete(node.id)
    if (known || bucket.live.size < BUCKET_SIZE) {
      if (this.fits(bucket, entry)) bucket.live.set(node.id, entry)
    } else if (othersInSubnet(bucket.spares.values(), entry) < SUBNET_LIMIT_IN_BUCKET) {
      bucket.spares.set(node.id, entry)
      for (const id of bucket.spares.keys()) if (bucket.spares.size > MAX_SPARES) bucket.spares.delete(id)
    }
  }

  /** Notes that a node did not answer. Silence at an address that others gave for it does not count against it. */
  fail({ id, ip, udpPort }: DiscoveredNode): void {
    const bucket = this.bucketOf(id)
    const entry = bucket.live.get(id)
    if (entry?.node.ip !== ip || entry.node.udpPort !== udpPort) return
    entry.checkAtMs = 0
    if (++entry.failures < MAX_FAILURES) return
    bucket.live.delete(id)
    const spare = [...bucket.spares.values()].findLast((waiting) => this.fits(bucket, waiting))
    if (!spare) return
    bucket.spares.delete(spare.node.id)
    bucket.live.set(spare.node.id, spare)
  }

  /** The node that is longest overdue for a check, if any is due. It is not given again for a while. */
  takeDue(): DiscoveredNode | undefined {
    const nowMs = this.clock.monotonic()
    const [first] = this.entries().sort((a, b) => a.checkAtMs - b.checkAtMs)
    if (!first || first.checkAtMs > nowMs) return undefined
    first.checkAtMs = nowMs + RECHECK_MS
    return first.node
  }

  private entries(): Entry[] {
    return [...this.buckets.values()].flatMap(({ live }) => [...live.values()])
  }

  private fits(bucket: Bucket, entry: Entry): boolean {
    return (
      entry.subnet === undefined ||
      (othersInSubnet(bucket.live.values(), entry) < SUBNET_LIMIT_IN_BUCKET &&
        othersInSubnet(this.entries(), entry) < SUBNET_LIMIT_IN_TABLE)
    )
  }

  private bucketOf(id: NodeId): Bucket {
    const distance = Math.max(CLOSEST_BUCKET, logDistance(this.self, id))
    const bucket = this.buckets.get(distance) ?? { live: new Map(), spares: new Map() }
    this.buckets.set(distance, bucket)
    return bucket
  }
}
