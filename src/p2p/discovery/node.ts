import type { PublicKey } from '../../primitives/secp256k1.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { nodeIdOf, parseEnode } from '../enode.ts'
import type { Endpoint, Enode, NodeId } from '../types.ts'
import { isMeaningfulTo } from './ip.ts'
import { addressesIn, type NodeAddress, type NodeRecord, parseRecord, RECORD_PREFIX } from './record.ts'

export const ID_BITS = 256
/** Other services live at and below it, and a lying node must not aim our packets at them. */
const LAST_SYSTEM_PORT = 1024

export interface DiscoveredNode extends NodeAddress {
  readonly id: NodeId
  readonly publicKey: PublicKey
  readonly record?: NodeRecord | undefined
}

export function discoveredNode(publicKey: PublicKey, address: NodeAddress, record?: NodeRecord): DiscoveredNode {
  const { ip, udpPort, tcpPort } = address
  return { id: nodeIdOf(publicKey), publicKey, ip, udpPort, tcpPort, record }
}

/** The node at the first address in its record that suits. */
export function nodeOfRecord(record: NodeRecord, suits: (address: NodeAddress) => boolean): DiscoveredNode | undefined {
  const address = addressesIn(record).find(suits)
  return address && discoveredNode(record.publicKey, address, record)
}

export function udpEndpointOf({ ip, udpPort }: NodeAddress): Endpoint {
  return { ip, port: udpPort }
}

export function isAt({ ip, udpPort }: NodeAddress, endpoint: Endpoint): boolean {
  return ip === endpoint.ip && udpPort === endpoint.port
}

/** Whether an address that passes between us and the node at `otherIp` is fit to be contacted. */
export function isRelayable(otherIp: string, { ip, udpPort }: NodeAddress): boolean {
  return udpPort > LAST_SYSTEM_PORT && isMeaningfulTo(otherIp, ip)
}

export function enodeOf({ publicKey, ip, tcpPort, udpPort }: DiscoveredNode): Enode {
  return { publicKey, host: ip, port: tcpPort, udpPort }
}

/** Reads an enode URL or an `enr:` record. Throws `BAD_ENODE`. */
export function parseNodeUrl(url: string): Enode {
  if (!url.trim().startsWith(RECORD_PREFIX)) return parseEnode(url)
  const node = nodeOfRecord(parseRecord(url), () => true)
  if (node) return enodeOf(node)
  throw new KeelsonError('BAD_ENODE', `the node record ${JSON.stringify(url.slice(0, 40))}... has no IP address`)
}

const digitXor = (a: NodeId, b: NodeId, at: number): number =>
  Number.parseInt(a.charAt(at), 16) ^ Number.parseInt(b.charAt(at), 16)

function firstDifference(a: NodeId, b: NodeId): number {
  let at = 0
  while (at < a.length && a[at] === b[at]) at++
  return at
}

/** The bit length of `a XOR b`: 0 for the same ID, and 256 for half of all pairs. */
export function logDistance(a: NodeId, b: NodeId): number {
  const at = firstDifference(a, b)
  return at === a.length ? 0 : ID_BITS - 4 * (at + 1) + (32 - Math.clz32(digitXor(a, b, at)))
}

/** Sorts the nodes closest to the target first. */
export function byDistanceTo(target: NodeId): (a: DiscoveredNode, b: DiscoveredNode) => number {
  return ({ id: a }, { id: b }) => {
    const at = firstDifference(a, b)
    return at === a.length ? 0 : digitXor(a, target, at) - digitXor(b, target, at)
  }
}
