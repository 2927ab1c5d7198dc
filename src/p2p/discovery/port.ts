import type { Bytes } from '../../primitives/bytes.ts'
import type { Environment } from '../../runtime/environment.ts'
import { messageOf } from '../../runtime/errors.ts'
import { LruCache } from '../../runtime/lru.ts'
import type { Endpoint, Network, UdpSocket } from '../types.ts'
import { isSpecial, subnetOf } from './ip.ts'
import { rateLimit } from './rate-limit.ts'

/** In both versions of the protocol. */
const MAX_PACKET_BYTES = 1280
const MIN_PACKET_BYTES = 63
/** Many times what a subnet of honest nodes sends. */
const SUBNET_ALLOWANCE = { perSecond: 20, burst: 100 }
const MAX_SUBNETS = 4096

/** Returns whether the packet was its own. */
export type PacketReader = (packet: Bytes, from: Endpoint) => boolean

/** The UDP port that both versions of the protocol share. */
export interface DiscoveryPort extends UdpSocket {
  /** Each packet is offered to these in turn. */
  readonly readers: Set<PacketReader>
  /** Offers them a packet again, and contains whatever they throw. */
  readonly dispatch: PacketReader
}

export async function openDiscoveryPort(
  network: Pick<Network, 'bindUdp'>,
  port: number,
  { clock, log, metrics }: Environment,
): Promise<DiscoveryPort> {
  const readers = new Set<PacketReader>()
  const allowances = new LruCache<string, () => boolean>(MAX_SUBNETS)
  const packets = metrics.counter({ name: 'discovery_packets_total', help: 'UDP packets received', labels: ['fate'] })

  function isWithinAllowance(ip: string): boolean {
    const subnet = subnetOf(ip)
    if (subnet === undefined) return true
    const take = allowances.get(subnet) ?? rateLimit(SUBNET_ALLOWANCE, clock)
    allowances.set(subnet, take)
    return take()
  }

  function dispatch(packet: Bytes, from: Endpoint): boolean {
    try {
      return [...readers].some((reader) => reader(packet, from))
    } catch (error) {
      log.debug('Could not handle a discovery packet', { from: from.ip, error: messageOf(error) })
      return false
    }
  }

  const socket = await network.bindUdp(port, (packet, from) => {
    const isPlausible = packet.length >= MIN_PACKET_BYTES && packet.length <= MAX_PACKET_BYTES && from.port > 0
    const wasRead = isPlausible && isWithinAllowance(from.ip) && dispatch(packet, from)
    packets.add(1, { fate: wasRead ? 'read' : 'dropped' })
  })
  return {
    ...socket,
    readers,
    dispatch,
    reaches: (ip) => !isSpecial(ip) && socket.reaches(ip),
    send: (packet, to) => void (isSpecial(to.ip) || socket.send(packet, to)),
  }
}
