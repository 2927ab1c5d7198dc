import { BlockList, isIP, isIPv6 } from 'node:net'
import { KeelsonError } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import type { Endpoint } from './types.ts'

/** `BlockList` makes a native object for each check, and discovery checks every packet several times. */
const MAX_CACHED_VERDICTS = 1024

const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIPv6(ip) ? 'ipv6' : 'ipv4')

/** A socket that listens on both families reports IPv4 peers as `::ffff:1.2.3.4`. */
export function unmapIp(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, '')
}

export function formatEndpoint({ ip, port }: Endpoint): string {
  return isIPv6(ip) ? `[${ip}]:${port}` : `${ip}:${port}`
}

/**
 * A test of whether an IP address is in any of the CIDR ranges. Throws `BAD_NETRESTRICT`.
 * @example inRanges(['10.0.0.0/8'])('10.1.2.3') // true
 */
export function inRanges(ranges: readonly string[]): (ip: string) => boolean {
  const list = new BlockList()
  for (const range of ranges) {
    const [, ip = '', bits = ''] = /^(.+)\/(\d{1,3})$/.exec(range.trim()) ?? []
    if (!isIP(ip) || Number(bits) > (isIPv6(ip) ? 128 : 32)) {
      throw new KeelsonError('BAD_NETRESTRICT', `${JSON.stringify(range)} is not a CIDR range such as 10.0.0.0/8`)
    }
    list.addSubnet(ip, Number(bits), familyOf(ip))
  }
  const verdicts = new LruCache<string, boolean>(MAX_CACHED_VERDICTS)
  return (ip) => {
    const verdict = verdicts.get(ip) ?? list.check(ip, familyOf(ip))
    verdicts.set(ip, verdict)
    return verdict
  }
}

/** Loopback and LAN addresses, which are exempt from every limit by address. */
export const isLocalAddress: (ip: string) => boolean = inRanges([
  '127.0.0.0/8',
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '169.254.0.0/16',
  '::1/128',
  'fc00::/7',
  'fe80::/10',
])
