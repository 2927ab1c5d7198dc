// The packets of discovery v4, with EIP-8's tolerance of extra fields and EIP-868's records.
import { type Bytes, copyOf, type Hash } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { RlpReader } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { isPublicKey, type PrivateKey, type PublicKey, recoverPublicKey, sign } from '../../primitives/secp256k1.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { ipFromBytes, ipToBytes } from './ip.ts'
import { type DiscoveredNode, discoveredNode } from './node.ts'
import { type NodeAddress, readPort, unlessMalformed } from './record.ts'

const HASH_BYTES = 32
const HEADER_BYTES = HASH_BYTES + 65
const KEY_BYTES = 64
const VERSION = 4
const LIFETIME_SECONDS = 20
/** So many IPv6 nodes fit in a packet. */
export const NEIGHBOURS_IN_PACKET = 12

const TYPES = { ping: 1, pong: 2, findNode: 3, neighbours: 4, recordRequest: 5, recordResponse: 6 } as const

/** `seq` is that of the sender's record. Nodes from before EIP-868 send none. */
export type V4Message =
  | { readonly kind: 'ping'; readonly from: NodeAddress; readonly to: NodeAddress; readonly seq: bigint | undefined }
  | { readonly kind: 'pong'; readonly to: NodeAddress; readonly replyTo: Hash; readonly seq: bigint | undefined }
  | { readonly kind: 'findNode'; readonly target: Bytes }
  | { readonly kind: 'neighbours'; readonly nodes: readonly DiscoveredNode[] }
  | { readonly kind: 'recordRequest' }
  | { readonly kind: 'recordResponse'; readonly replyTo: Hash; readonly record: Bytes }

const addressItems = ({ ip, udpPort, tcpPort }: NodeAddress): RlpValue[] => [ipToBytes(ip), udpPort, tcpPort]

function itemsOf(message: V4Message, expiry: number): RlpValue[] {
  const seq = 'seq' in message && message.seq !== undefined ? [message.seq] : []
  switch (message.kind) {
    case 'ping':
      return [VERSION, addressItems(message.from), addressItems(message.to), expiry, ...seq]
    case 'pong':
      return [addressItems(message.to), message.replyTo, expiry, ...seq]
    case 'findNode':
      return [message.target, expiry]
    case 'neighbours':
      return [message.nodes.map((node) => [...addressItems(node), node.publicKey]), expiry]
    case 'recordRequest':
      return [expiry]
    case 'recordResponse':
      return [message.replyTo, encoded(message.record)]
  }
}

export function encodeV4(message: V4Message, privateKey: PrivateKey, nowMs: number): Bytes {
  const body = encodeRlp(itemsOf(message, Math.floor(nowMs / SECOND_MS) + LIFETIME_SECONDS), TYPES[message.kind])
  const signed = Buffer.concat([sign(keccak256(body), privateKey), body])
  return Buffer.concat([keccak256(signed), signed])
}

/** What a reply quotes. */
export const hashOfV4 = (packet: Bytes): Hash => packet.subarray(0, HASH_BYTES)

/** Tells v4 from the other traffic on its port. */
export function isV4(packet: Bytes): boolean {
  return packet.length > HEADER_BYTES && keccak256(packet.subarray(HASH_BYTES)).equals(hashOfV4(packet))
}

/** Some nodes leave out an address that they do not know. */
function readAddress(fields: RlpReader): NodeAddress {
  return { ip: ipFromBytes(fields.bytes()) ?? '0.0.0.0', udpPort: readPort(fields), tcpPort: readPort(fields) }
}

function readNeighbour(items: RlpReader): DiscoveredNode[] {
  const fields = items.list()
  const address = readAddress(fields)
  const publicKey = fields.bytes()
  return isPublicKey(publicKey) ? [discoveredNode(copyOf(publicKey), address)] : []
}

const readSeq = (fields: RlpReader): bigint | undefined =>
  fields.hasMore ? unlessMalformed(() => fields.uint64()) : undefined

function readMessage(type: number | undefined, fields: RlpReader, nowMs: number): V4Message | undefined {
  // Other clients hold the time in a signed integer, so the upper half of the range is the past.
  const isCurrent = (): boolean => BigInt.asIntN(64, fields.uint64()) >= Math.floor(nowMs / SECOND_MS)
  switch (type) {
    case TYPES.ping: {
      fields.skip()
      const [from, to] = [readAddress(fields.list()), readAddress(fields.list())]
      return isCurrent() ? { kind: 'ping', from, to, seq: readSeq(fields) } : undefined
    }
    case TYPES.pong: {
      const [to, replyTo] = [readAddress(fields.list()), fields.hash()]
      return isCurrent() ? { kind: 'pong', to, replyTo, seq: readSeq(fields) } : undefined
    }
    case TYPES.findNode: {
      const target = fields.fixed(KEY_BYTES)
      return isCurrent() ? { kind: 'findNode', target } : undefined
    }
    case TYPES.neighbours: {
      const nodes = fields.listOf(readNeighbour).flat()
      return isCurrent() ? { kind: 'neighbours', nodes } : undefined
    }
    case TYPES.recordRequest:
      return isCurrent() ? { kind: 'recordRequest' } : undefined
    case TYPES.recordResponse:
      return { kind: 'recordResponse', replyTo: fields.hash(), record: fields.raw() }
    default:
      return undefined
  }
}

/** For a packet that `isV4`. Undefined if it is malformed, expired or of an unknown type. */
export function decodeV4(packet: Bytes, nowMs: number): { message: V4Message; sender: PublicKey } | undefined {
  const body = packet.subarray(HEADER_BYTES)
  const message = unlessMalformed(() => readMessage(body[0], new RlpReader(body, 1).list(), nowMs))
  const sender = message && recoverPublicKey(keccak256(body), packet.subarray(HASH_BYTES, HEADER_BYTES))
  return message && sender && { message, sender: copyOf(sender) }
}
