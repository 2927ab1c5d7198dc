import { asBytes, type Bytes, EMPTY_BYTES } from '../../primitives/bytes.ts'
import type { Environment } from '../../runtime/environment.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { nodeIdOf } from '../enode.ts'
import type { Endpoint } from '../types.ts'
import type { Wire, WireParts } from './dht.ts'
import { ipFromBytes, ipToBytes } from './ip.ts'
import { type DiscoveredNode, ID_BITS, isAt, isRelayable, logDistance, nodeOfRecord, udpEndpointOf } from './node.ts'
import { addressesIn, type NodeAddress, type NodeRecord } from './record.ts'
import { type Collect, contactKey, Replies } from './replies.ts'
import { BUCKET_SIZE } from './table.ts'
import {
  type Caller,
  fromLibraryRecord,
  toLibraryRecord,
  V5_TIMEOUT_MS,
  type V5Request,
  type V5Response,
  V5Sessions,
} from './v5-sessions.ts'

const [PING, PONG, FIND_NODE, NODES, TALK_REQUEST, TALK_RESPONSE] = [1, 2, 3, 4, 5, 6] as const
const REQUEST_ID_BYTES = 8
/** A handshake, and then the request. */
const REQUEST_TIMEOUT_MS = 2 * V5_TIMEOUT_MS
/** Three records of the greatest size fit in a packet. */
const RECORDS_IN_PACKET = 3
const MAX_PACKETS_IN_REPLY = Math.ceil(BUCKET_SIZE / RECORDS_IN_PACKET)
/** A caller has shown that it gets replies. Whether it can be called is found out soon after. */
const CHECK_CALLER_MS = SECOND_MS

/** The target's own distance from the node and the two nearest to it, since one bucket may hold few nodes. */
function distancesAround(distance: number): number[] {
  return [0, 1, -1, 2, -2, 3]
    .map((step) => distance + step)
    .filter((near) => near > 0 && near <= ID_BITS)
    .slice(0, 3)
}

/** Discovery v5. Its library runs on the real clock, whatever the environment's is. */
export class V5Wire implements Wire {
  private readonly sessions: V5Sessions
  private readonly replies: Replies<V5Response>
  private readonly parts: WireParts
  private readonly env: Environment
  private closed = false

  constructor(parts: WireParts, env: Environment) {
    this.parts = parts
    this.env = env
    this.replies = new Replies(env.clock)
    this.sessions = new V5Sessions(
      parts,
      {
        called({ endpoint }, record) {
          const node = nodeOfRecord(record, (address) => isAt(address, endpoint))
          if (node) parts.table.confirm(node, CHECK_CALLER_MS)
        },
        request: (caller, request) => this.answer(caller, request),
        response: ({ id, endpoint }, response) => this.replies.deliver(contactKey(id, endpoint), response),
      },
      env.clock,
    )
  }

  receive(packet: Bytes, from: Endpoint): boolean {
    return this.sessions.receive(packet, from)
  }

  async ping(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const { local } = this.parts
    let seq: bigint | undefined
    await this.ask(node, { type: PING, id: this.newId(), enrSeq: local.record.seq }, (reply) => {
      if (reply.type !== PONG) return false
      seq = reply.enrSeq
      const ip = ipFromBytes(asBytes(reply.addr.ip.octets))
      if (ip) local.witnessed(node.ip, ip)
      return true
    })
    if (seq === undefined) return undefined
    return node.record && node.record.seq >= seq ? node : ((await this.fetchRecord(node)) ?? node)
  }

  async describe(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    return node.record ? node : this.fetchRecord(node)
  }

  async findNode(node: DiscoveredNode, target: Bytes): Promise<DiscoveredNode[] | undefined> {
    const records = await this.requestRecords(node, distancesAround(logDistance(node.id, nodeIdOf(target))))
    const suits = (address: NodeAddress): boolean =>
      isRelayable(node.ip, address) && this.parts.socket.reaches(address.ip)
    return records?.flatMap((record) => nodeOfRecord(record, suits) ?? [])
  }

  close(): void {
    this.closed = true
    this.replies.close()
    this.sessions.close()
  }

  private newId(): Bytes {
    return this.env.random.bytes(REQUEST_ID_BYTES)
  }

  private async ask(node: DiscoveredNode, request: V5Request, collect: Collect<V5Response>): Promise<void> {
    if (this.closed) return
    this.sessions.request(node, request)
    const contact = contactKey(node.id, udpEndpointOf(node))
    await this.replies.collect(contact, REQUEST_TIMEOUT_MS, (reply) => {
      return asBytes(reply.id).equals(request.id) && collect(reply)
    })
  }

  private async requestRecords(node: DiscoveredNode, distances: number[]): Promise<NodeRecord[] | undefined> {
    const packets: NodeRecord[][] = []
    await this.ask(node, { type: FIND_NODE, id: this.newId(), distances }, (reply) => {
      if (reply.type !== NODES) return false
      packets.push(reply.enrs.flatMap((enr) => fromLibraryRecord(enr) ?? []))
      return packets.length >= Math.min(reply.total, MAX_PACKETS_IN_REPLY)
    })
    if (packets.length === 0) return undefined
    const wasAskedFor = ({ publicKey }: NodeRecord): boolean =>
      distances.includes(logDistance(node.id, nodeIdOf(publicKey)))
    return packets.flat().filter(wasAskedFor).slice(0, BUCKET_SIZE)
  }

  private async fetchRecord(node: DiscoveredNode): Promise<DiscoveredNode | undefined> {
    const [record] = (await this.requestRecords(node, [0])) ?? []
    return record && { ...node, record, tcpPort: addressesIn(record)[0]?.tcpPort ?? node.tcpPort }
  }

  private answer(caller: Caller, request: V5Request): void {
    const { id } = request
    if (request.type === PING) {
      const octets = ipToBytes(caller.endpoint.ip)
      const addr = { ip: { type: octets.length === 4 ? 4 : 6, octets }, port: caller.endpoint.port } as const
      this.sessions.respond(caller, { type: PONG, id, enrSeq: this.parts.local.record.seq, addr })
    } else if (request.type === FIND_NODE) {
      const enrs = this.recordsAt(request.distances, caller).map(toLibraryRecord)
      const total = Math.max(1, Math.ceil(enrs.length / RECORDS_IN_PACKET))
      do this.sessions.respond(caller, { type: NODES, id, total, enrs: enrs.splice(0, RECORDS_IN_PACKET) })
      while (enrs.length > 0)
    } else if (request.type === TALK_REQUEST) {
      this.sessions.respond(caller, { type: TALK_RESPONSE, id, response: EMPTY_BYTES })
    }
  }

  /** A record is passed on only if it names the address at which its node answers. */
  private recordsAt(distances: readonly number[], caller: Caller): NodeRecord[] {
    const { local, table } = this.parts
    const rankOf = (node: DiscoveredNode): number => distances.indexOf(logDistance(local.id, node.id))
    const others = table
      .nodes()
      .filter((node) => rankOf(node) >= 0 && isRelayable(caller.endpoint.ip, node))
      .sort((a, b) => rankOf(a) - rankOf(b))
      .flatMap(({ record, ...node }) =>
        record && addressesIn(record).some((address) => isAt(address, udpEndpointOf(node))) ? [record] : [],
      )
    return [...(distances.includes(0) ? [local.record] : []), ...others].slice(0, BUCKET_SIZE)
  }
}
