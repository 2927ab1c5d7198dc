import type { Bytes, Hash } from '../../primitives/bytes.ts'
import type { Clock } from '../../runtime/clock.ts'
import { LruCache } from '../../runtime/lru.ts'
import { HOUR_MS, SECOND_MS } from '../../runtime/units.ts'
import { nodeIdOf } from '../enode.ts'
import type { Endpoint } from '../types.ts'
import type { Wire, WireParts } from './dht.ts'
import { type DiscoveredNode, discoveredNode, isRelayable, udpEndpointOf } from './node.ts'
import { rateLimit } from './rate-limit.ts'
import { addressesIn, decodeRecord, unlessMalformed } from './record.ts'
import { contactKey, Replies } from './replies.ts'
import { BUCKET_SIZE } from './table.ts'
import { decodeV4, encodeV4, hashOfV4, isV4, NEIGHBOURS_IN_PACKET, type V4Message } from './v4-packets.ts'

/** Twice what geth allows, since a busy event loop at either end adds to the round trip. */
const REPLY_TIMEOUT_MS = SECOND_MS
/** A node that needs to ping us back does so along with its pong. */
const PING_BACK_WAIT_MS = 250
/** The packets of one answer leave together, and nothing marks the last. */
const NEXT_PACKET_WAIT_MS = 100
/** From the specification. */
const PROOF_LIFE_MS = 12 * HOUR_MS
/** About two megabytes. A forgotten node has only to prove itself again. */
const MAX_BONDS = 8192
/** A packet costs up to half a millisecond in signatures, so this leaves most of the thread to the peers. */
const PACKET_ALLOWANCE = { perSecond: 500, burst: 1000 }

/** What has passed between us and a node at one address. */
interface Bond {
  /** It answered our ping, so its address is not forged and we may send it large replies. */
  provenUntilMs: number
  /** We answered its ping, so it will answer our requests. */
  acceptedUntilMs: number
  hasRecord: boolean
}

const keyOfNode = (node: DiscoveredNode): string => contactKey(node.id, udpEndpointOf(node))

/** Discovery v4. */
export class V4Wire implements Wire {
  private readonly bonds = new LruCache<string, Bond>(MAX_BONDS)
  private readonly pings = new Map<string, Promise<DiscoveredNode | undefined>>()
  private readonly replies: Replies<V4Message>
  private readonly hasTime: () => boolean
  private readonly parts: WireParts
  private readonly clock: Clock

  constructor(parts: WireParts, clock: Clock) {
    this.parts = parts
    this.clock = clock
    this.replies = new Replies(clock)
    this.hasTime = rateLimit(PACKET_ALLOWANCE, clock)
  }

  receive(packet: Bytes, from: Endpoint): boolean {
    if (!isV4(packet)) return false
    const decoded = this.hasTime() ? decodeV4(packet, this.clock.now()) : undefined
    if (!decoded) return true
    const { message, sender } = decoded
    const tcpPort = message.kind === 'ping' ? message.from.tcpPort : 0
    const node = discoveredNode(sender, { ip: from.ip, udpPort: from.port, tcpPort })
    if (node.id === this.parts.local.id) return true
    if (message.kind === 'ping') this.answerPing(node, hashOfV4(packet), message.seq)
    else if (message.kind === 'findNode') this.answerFindNode(node, message.target)
    else if (message.kind === 'recordRequest' && this.isProven(node)) {
      this.send(node, { kind: 'recordResponse', replyTo: hashOfV4(packet), record: this.parts.local.record.raw })
    }
    this.replies.deliver(keyOfNode(node), message)
    return true
  }

  ping(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const key = keyOfNode(node)
    const answer = this.pings.get(key) ?? this.exchangePing(node).finally(() => this.pings.delete(key))
    this.pings.set(key, answer)
    return answer
  }

  async describe(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const wasAccepted = this.isAccepted(node)
    if (!(await this.introduce(node))) return undefined
    if (!this.bondWith(node).hasRecord) return wasAccepted && !(await this.ping(node)) ? undefined : { ...node }
    const hash = this.send(node, { kind: 'recordRequest' })
    const raw = await this.replies.first(keyOfNode(node), REPLY_TIMEOUT_MS, (reply) =>
      reply.kind === 'recordResponse' && reply.replyTo.equals(hash) ? reply.record : undefined,
    )
    const record = raw && unlessMalformed(() => decodeRecord(raw))
    if (!record?.publicKey.equals(node.publicKey)) return this.unanswered(node)
    // The address that answered is kept: a node often does not know its own.
    return { ...node, record, tcpPort: addressesIn(record)[0]?.tcpPort || node.tcpPort }
  }

  async findNode(node: DiscoveredNode, target: Bytes): Promise<DiscoveredNode[] | undefined> {
    if (!(await this.introduce(node))) return undefined
    this.send(node, { kind: 'findNode', target })
    const packets: (readonly DiscoveredNode[])[] = []
    await this.replies.collect(keyOfNode(node), REPLY_TIMEOUT_MS, (reply) => {
      if (reply.kind !== 'neighbours') return false
      packets.push(reply.nodes)
      return Math.max(packets.length, packets.flat().length) >= BUCKET_SIZE || NEXT_PACKET_WAIT_MS
    })
    if (packets.length === 0) return this.unanswered(node)
    const neighbours = packets.flat().slice(0, BUCKET_SIZE)
    return neighbours.filter((other) => isRelayable(node.ip, other) && this.parts.socket.reaches(other.ip))
  }

  close(): void {
    this.replies.close()
  }

  private send(node: DiscoveredNode, message: V4Message): Hash {
    const packet = encodeV4(message, this.parts.local.privateKey, this.clock.now())
    this.parts.socket.send(packet, udpEndpointOf(node))
    return hashOfV4(packet)
  }

  private bondWith(node: DiscoveredNode): Bond {
    const key = keyOfNode(node)
    const bond = this.bonds.get(key) ?? { provenUntilMs: 0, acceptedUntilMs: 0, hasRecord: false }
    this.bonds.set(key, bond)
    return bond
  }

  private isProven(node: DiscoveredNode): boolean {
    return (this.bonds.get(keyOfNode(node))?.provenUntilMs ?? 0) > this.clock.monotonic()
  }

  private isAccepted(node: DiscoveredNode): boolean {
    return (this.bonds.get(keyOfNode(node))?.acceptedUntilMs ?? 0) > this.clock.monotonic()
  }

  /** It may have restarted and forgotten us, so the next request begins with a ping. */
  private unanswered(node: DiscoveredNode): undefined {
    this.bondWith(node).acceptedUntilMs = 0
  }

  private async exchangePing(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const { local } = this.parts
    const hash = this.send(node, { kind: 'ping', from: local.address, to: node, seq: local.record.seq })
    return this.replies.first(keyOfNode(node), REPLY_TIMEOUT_MS, (reply) => {
      if (reply.kind !== 'pong' || !reply.replyTo.equals(hash)) return undefined
      // Noted at once, because the node's request may be the very next packet.
      const bond = this.bondWith(node)
      bond.provenUntilMs = this.clock.monotonic() + PROOF_LIFE_MS
      bond.hasRecord = reply.seq !== undefined
      local.witnessed(node.ip, reply.to.ip)
      return node
    })
  }

  /** Has the node check our address, as it must before it answers a request. False if it is not there. */
  private async introduce(node: DiscoveredNode): Promise<boolean> {
    if (this.isAccepted(node)) return true
    if (!(await this.ping(node))) return false
    if (!this.isAccepted(node)) {
      await this.replies.collect(keyOfNode(node), PING_BACK_WAIT_MS, ({ kind }) => kind === 'ping')
    }
    // A node that does not ping back remembers us from before.
    this.bondWith(node).acceptedUntilMs = this.clock.monotonic() + PROOF_LIFE_MS
    return true
  }

  private answerPing(node: DiscoveredNode, hash: Hash, seq: bigint | undefined): void {
    const { local, table, tasks } = this.parts
    this.send(node, { kind: 'pong', to: node, replyTo: hash, seq: local.record.seq })
    const bond = this.bondWith(node)
    bond.acceptedUntilMs = this.clock.monotonic() + PROOF_LIFE_MS
    bond.hasRecord = seq !== undefined
    if (this.isProven(node)) table.confirm(node)
    else if (!this.replies.isFull) {
      tasks.spawn('ping back', async () => (await this.ping(node)) && table.confirm(node))
    }
  }

  private answerFindNode(node: DiscoveredNode, target: Bytes): void {
    if (!this.isProven(node)) return
    const nodes = this.parts.table.closest(nodeIdOf(target)).filter((other) => isRelayable(node.ip, other))
    do this.send(node, { kind: 'neighbours', nodes: nodes.splice(0, NEIGHBOURS_IN_PACKET) })
    while (nodes.length > 0)
  }
}
