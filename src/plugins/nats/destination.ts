import type { Settings } from '../../plugin/index.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { natsFlags } from './flags.ts'

export interface Destination {
  /** `HOST:PORT` of each member of one cluster. */
  readonly servers: string[]
  readonly login: { readonly user?: string; readonly pass?: string; readonly token?: string }
  readonly requiresTls: boolean
  readonly stream: string
  readonly prefix: string
}

const badSetting = (message: string): KeelsonError => new KeelsonError('BAD_SETTING', message)

function parseUrl(text: string): Pick<Destination, 'login' | 'requiresTls'> & { server: string } {
  try {
    const { protocol, host, username, password } = new URL(text.includes('://') ? text : `nats://${text}`)
    const [user, pass] = [decodeURIComponent(username), decodeURIComponent(password)]
    const login = pass ? { user, pass } : user ? { token: user } : {}
    if (host && ['nats:', 'tls:'].includes(protocol)) return { server: host, login, requiresTls: protocol === 'tls:' }
  } catch {
    // The parser's error would quote the password.
  }
  throw badSetting('--nats.url must be nats://[USER:PASSWORD@]HOST:PORT or tls://..., with commas between several')
}

/** Throws `BAD_SETTING`. */
export function destinationOf(settings: Settings<typeof natsFlags>): Destination {
  const { 'nats.url': list = '', 'nats.stream': stream, 'nats.subject': prefix } = settings
  if (settings.syncmode === 'light') throw badSetting('--nats.url needs a full node: remove it, or --syncmode light')
  if (!/^[\w-]+$/.test(stream)) throw badSetting('--nats.stream may have only letters, digits, - and _')
  if (!/^[\w-]+(\.[\w-]+)*$/.test(prefix)) throw badSetting('--nats.subject must be words with dots between them')
  const urls = list.split(',').map((url) => parseUrl(url.trim()))
  const requiresTls = urls.some((url) => url.requiresTls)
  return { servers: urls.map(({ server }) => server), login: urls[0]?.login ?? {}, requiresTls, stream, prefix }
}
