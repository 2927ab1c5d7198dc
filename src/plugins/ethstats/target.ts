import { KeelsonError } from '../../runtime/errors.ts'

export interface Target {
  readonly name: string
  readonly secret: string
  /** To be tried in order. */
  readonly urls: readonly string[]
}

/**
 * As in geth, the last `@` and the last `:` before it divide the parts, and a bare host is tried with TLS first.
 * @example parseTarget('ann:s3cret@stats.example:3000')
 */
export function parseTarget(text: string): Target {
  const [, login = '', host = ''] = /^(.+)@([^@]+?)\/*$/s.exec(text.trim()) ?? []
  const [, name = login, secret = ''] = /^(.*):([^:]*)$/s.exec(login) ?? []
  const bases = host.includes('://') ? [host.replace(/^http/, 'ws')] : [`wss://${host}`, `ws://${host}`]
  if (name === '' || !bases.every((base) => /^wss?:/.test(base) && URL.canParse(base))) {
    throw new KeelsonError('BAD_SETTING', '--ethstats must be NAME:SECRET@HOST:PORT')
  }
  return { name, secret, urls: bases.map((base) => `${base}/api`) }
}
