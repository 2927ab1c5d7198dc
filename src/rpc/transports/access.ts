// Keeps web pages from using a browser to reach the node.
import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'

/** Why a request is turned away, as an HTTP status and a line of text. */
export interface Denial {
  readonly status: number
  readonly reason: string
}

export type Guard = (request: IncomingMessage) => Denial | undefined

const HOST_AND_PORT = /^(?:\[([^\]]*)\]|([^:]*))(?::\d*)?$/

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'))
}

/** Against DNS rebinding. An IP address always passes, since that attack needs a name; `*` passes everything. */
export function hostGuard(names: readonly string[], flag: string): Guard {
  const allowed = new Set(names.map((name) => name.toLowerCase()))
  const denial = { status: 403, reason: `invalid host specified: allow it with ${flag}` }
  return ({ headers: { host } }) => {
    if (host === undefined || allowed.has('*')) return undefined
    const [, bracketed, plain] = HOST_AND_PORT.exec(host) ?? []
    const name = (bracketed ?? plain ?? '').toLowerCase()
    return allowed.has(name) || isIP(name) ? undefined : denial
  }
}

/** A rule that leaves out the scheme or the port matches any, and `*` stands for any run of characters. */
function originPattern(rule: string): RegExp {
  const literal = rule
    .replace(/\/$/, '')
    .replace(/[^\w*]/g, '\\$&')
    .replaceAll('*', '.*')
  const scheme = rule.includes('://') ? '' : '(?:[\\w+.-]+://)?'
  return new RegExp(`^${scheme}${literal}(?::\\d+)?$`, 'i')
}

/** Only browsers send an origin, so a request without one passes. */
export function originGuard(rules: readonly string[], flag: string): Guard {
  const patterns = rules.map(originPattern)
  const denial = { status: 403, reason: `origin not allowed: allow it with ${flag}` }
  return ({ headers: { origin } }) =>
    origin === undefined || patterns.some((pattern) => pattern.test(origin)) ? undefined : denial
}

export function allOf(...guards: readonly Guard[]): Guard {
  return (request) => {
    for (const guard of guards) {
      const denial = guard(request)
      if (denial) return denial
    }
    return undefined
  }
}
