import { isIPv4, SocketAddress } from 'node:net'
import { type Bytes, fromKey } from '../../primitives/bytes.ts'
import { inRanges, isLocalAddress, unmapIp } from '../address.ts'

const IPV6_GROUPS = 8

export const isLoopback: (ip: string) => boolean = inRanges(['127.0.0.0/8', '::1/128'])

/** "Any", multicast, reserved and broadcast addresses, at which no single node lives. */
export const isSpecial: (ip: string) => boolean = inRanges(['0.0.0.0/8', '224.0.0.0/3', '::/128', 'ff00::/8'])

/** 4 or 16 bytes. */
export function ipToBytes(ip: string): Bytes {
  if (isIPv4(ip)) return Buffer.from(ip.split('.').map(Number))
  // A URL spells an embedded IPv4 address in hex too.
  const [left = [], right = []] = new URL(`http://[${ip.replace(/%.*/, '')}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean))
  const groups = [...left, ...Array<string>(IPV6_GROUPS - left.length - right.length).fill(''), ...right]
  return fromKey(groups.map((group) => group.padStart(4, '0')).join(''))
}

/** Spelled as a socket reports it, so that addresses compare as text. Undefined unless there are 4 or 16 bytes. */
export function ipFromBytes(bytes: Bytes): string | undefined {
  if (bytes.length === 4) return bytes.join('.')
  if (bytes.length !== 16) return undefined
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:')
  return unmapIp(new SocketAddress({ address, family: 'ipv6' }).address)
}

export function canonicalIp(ip: string): string {
  return ipFromBytes(ipToBytes(ip)) ?? ip
}

/** Names the /24 or /48 that one party can be assumed to hold. Undefined for local addresses, which have no limits. */
export function subnetOf(ip: string): string | undefined {
  return isLocalAddress(ip) ? undefined : ipToBytes(ip).toString('hex', 0, isIPv4(ip) ? 3 : 6)
}

/** Whether `ip` means the same machine to a node at `other`. A stranger must not steer us into our own LAN. */
export function isMeaningfulTo(other: string, ip: string): boolean {
  if (isSpecial(ip)) return false
  if (isLoopback(ip)) return isLoopback(other)
  return !isLocalAddress(ip) || isLocalAddress(other)
}
