import { isIP, isIPv4 } from 'node:net'
import { KeelsonError } from '../../runtime/errors.ts'

/** A gateway that is left out is searched for. */
export type GatewayMethod =
  { readonly kind: 'pmp'; readonly gateway?: string } | { readonly kind: 'upnp'; readonly description?: URL }

export type NatMethod =
  | { readonly kind: 'none' }
  | { readonly kind: 'extip'; readonly ip: string }
  /** The first of these that works is used. */
  | { readonly kind: 'gateway'; readonly methods: readonly GatewayMethod[] }

const via = (...methods: GatewayMethod[]): NatMethod => ({ kind: 'gateway', methods })

function upnpAt(text: string): NatMethod | undefined {
  const description = URL.canParse(text) ? new URL(text) : undefined
  return description?.protocol === 'http:' && isIPv4(description.hostname)
    ? via({ kind: 'upnp', description })
    : undefined
}

function methodOf(name: string, argument: string | undefined): NatMethod | undefined {
  if (name === 'extip' || name === 'ip') return argument && isIP(argument) ? { kind: 'extip', ip: argument } : undefined
  if (name === 'upnp') return argument === undefined ? via({ kind: 'upnp' }) : upnpAt(argument)
  if (['pmp', 'natpmp', 'nat-pmp'].includes(name)) {
    if (argument === undefined) return via({ kind: 'pmp' })
    return isIPv4(argument) ? via({ kind: 'pmp', gateway: argument }) : undefined
  }
  if (argument !== undefined) return undefined
  if (['', 'none', 'off'].includes(name)) return { kind: 'none' }
  return ['any', 'auto', 'on'].includes(name) ? via({ kind: 'upnp' }, { kind: 'pmp' }) : undefined
}

/** Reads the value of `--nat`, in any of geth's spellings. Throws `BAD_SETTING`. */
export function parseNatMethod(text: string): NatMethod {
  const [, name = '', argument] = /^([^:]*)(?::(.*))?$/s.exec(text.trim()) ?? []
  const method = methodOf(name.toLowerCase(), argument)
  if (method) return method
  const forms = 'none, extip:IP, pmp, pmp:IP, upnp, upnp:http://IP:PORT/PATH or any'
  throw new KeelsonError('BAD_SETTING', `--nat cannot be ${JSON.stringify(text)}; give ${forms}`)
}
