import { Resolver } from 'node:dns/promises'
import { isIP } from 'node:net'
import { KeelsonError } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { ResolveTxt } from './dns-lists.ts'

export interface ResolverOptions {
  /** Each is `IP` or `IP:PORT`. With none, the system's are used. */
  readonly servers: readonly string[]
  /** A server at any other address is not asked. */
  allows(ip: string): boolean
  /** Ends the queries in progress, and refuses later ones. */
  readonly signal: AbortSignal
}

function ipOfServer(server: string): string {
  const [, ipv6, ipv4, port = ''] = /^(?:\[(.+)\]|([\d.]+))(?::(\d+))?$/.exec(server) ?? []
  const ip = ipv6 ?? ipv4 ?? server
  if (isIP(ip) && (port === '' || (Number(port) > 0 && Number(port) < 2 ** 16))) return ip
  throw new KeelsonError('BAD_SETTING', `${JSON.stringify(server)} is not a DNS server; write it as IP or IP:PORT`)
}

/** Throws `BAD_SETTING`, also if `allows` leaves no server. */
export function txtResolver({ servers, allows, signal }: ResolverOptions): ResolveTxt {
  const resolver = new Resolver({ timeout: 2 * SECOND_MS, tries: 2 })
  const known = servers.length > 0 ? servers : resolver.getServers()
  const allowed = known.filter((server) => allows(ipOfServer(server)))
  if (allowed.length === 0) {
    const remedy = 'add one to --netrestrict, or name another with --discovery.resolver'
    throw new KeelsonError('BAD_SETTING', `no DNS server (${known.join(', ')}) may be asked for node lists: ${remedy}`)
  }
  resolver.setServers(allowed)
  signal.addEventListener('abort', () => resolver.cancel(), { once: true })
  return async (name) => {
    signal.throwIfAborted()
    return (await resolver.resolveTxt(name)).map((strings) => strings.join(''))
  }
}
