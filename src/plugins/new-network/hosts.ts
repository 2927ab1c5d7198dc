import { isIP } from 'node:net'
import { KeelsonError, MAX_PORT } from '../../plugin/index.ts'

export interface Host {
  readonly host: string
  readonly port: number
}

const HOST_AND_PORT = /^(?:\[(.+)\]|([a-z0-9](?:[\w.-]*[a-z0-9])?))(?::(\d{1,5}))?$/

const badHosts = (problem: string): KeelsonError => new KeelsonError('BAD_SETTING', `--hosts ${problem}`)

/**
 * A host that is named again without a port gets the next one.
 * @example parseHosts(['10.0.0.1', 'db.example:30400', '[fd00::3]'], 30303)
 */
export function parseHosts(entries: readonly string[], firstPort: number): Host[] {
  if (entries.length === 0) throw badHosts('must name each member, as in --hosts 10.0.0.1,10.0.0.2,10.0.0.3')
  const hosts: Host[] = []
  for (const entry of entries) {
    const text = isIP(entry) === 6 ? `[${entry}]` : entry
    const [, ipv6, name, digits] = HOST_AND_PORT.exec(text.toLowerCase()) ?? []
    const host = ipv6 ?? name
    const isTaken = (port: number): boolean => hosts.some((other) => other.host === host && other.port === port)
    let port = Number(digits ?? firstPort)
    while (digits === undefined && isTaken(port)) port++
    const looksLikeIp = ipv6 !== undefined || /^[\d.]+$/.test(name ?? '')
    if (!host || (looksLikeIp && !isIP(host)) || port < 1 || port > MAX_PORT) {
      throw badHosts(`has "${entry}", which is not a name or an IP address with an optional port`)
    }
    if (isTaken(port)) throw badHosts(`has "${entry}" twice`)
    hosts.push({ host, port })
  }
  return hosts
}
