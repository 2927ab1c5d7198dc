import { configKeyOf, type SettingValue, type SettingValues } from '../plugin/flags.ts'
import { type FlagTable, parseSetting } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { suggestion } from '../runtime/suggest.ts'
import { readTextFile } from '../runtime/text-file.ts'

/** The tables of geth's own config file, most of whose keys tune parts that Keelson does not have. */
const GETH_TABLES = /^(Eth|Node|Metrics|Ethstats|Shh|Dashboard)\./

export interface ConfigFile {
  readonly path: string
  /** By dotted key. */
  readonly entries: readonly (readonly [key: string, value: unknown])[]
}

function flatten(table: object, prefix = ''): ConfigFile['entries'] {
  return Object.entries(table).flatMap(([key, value]) => {
    const isTable = typeof value === 'object' && !Array.isArray(value) && !(value instanceof Date)
    return isTable ? flatten(value, `${prefix}${key}.`) : [[prefix + key, value] as const]
  })
}

/** geth has one key for what its flags, and ours, give apart. */
function splitListenAddress(entry: ConfigFile['entries'][number]): ConfigFile['entries'] {
  const [, host, port] = (entry[0] === 'Node.P2P.ListenAddr' && /^\[?(.*?)\]?:(\d+)$/.exec(String(entry[1]))) || []
  if (port === undefined) return [entry]
  return [['port', port], ...(host ? [['addr', host] as const] : [])]
}

export async function readConfigFile(path: string): Promise<ConfigFile> {
  const text = readTextFile(path, { what: 'config file' })
  const { parse, TomlError } = await import('smol-toml')
  try {
    return { path, entries: flatten(parse(text, { integersAsBigInt: 'asNeeded' })).flatMap(splitListenAddress) }
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw cause
    // The rest of the message quotes the file, which may hold a secret.
    const reason = cause.message.split('\n')[0]?.replace(/^Invalid TOML document: /, '')
    throw new KeelsonError('BAD_CONFIG', `config file ${path}, line ${cause.line}: ${reason}`, { cause })
  }
}

/** The file's settings by flag name, and the keys of geth's that have no meaning here. */
export function settingsOfConfig(
  { path, entries }: ConfigFile,
  flags: FlagTable,
  unknown: 'refuse' | 'ignore',
): { values: SettingValues; ignored: string[] } {
  const all = Object.fromEntries(flags)
  const names = new Map<string, string>()
  for (const [name, { aliases = [], gethKey = name }] of flags) {
    for (const key of [gethKey, ...aliases, name, configKeyOf(name, all)]) names.set(key.toLowerCase(), name)
  }

  const values: Record<string, SettingValue> = {}
  const ignored: string[] = []
  for (const [key, raw] of entries) {
    const name = names.get(key.trim().toLowerCase())
    const flag = name === undefined ? undefined : flags.get(name)
    if (name !== undefined && flag) {
      if (name in values) throw new KeelsonError('BAD_CONFIG', `config file ${path} sets "${name}" twice; remove one`)
      values[name] = parseSetting(flag, raw, `"${key}" in config file ${path}`)
    } else if (unknown === 'ignore' || GETH_TABLES.test(key)) ignored.push(key)
    else {
      const topLevel = key.slice(key.lastIndexOf('.') + 1)
      const keys = [...flags.keys()].map((other) => configKeyOf(other, all))
      const misplaced = flags.has(topLevel) ? `; "${topLevel}" belongs above the first [table]` : ''
      const hint = suggestion(key, keys) || misplaced || '; `keelson dumpconfig` shows the keys'
      throw new KeelsonError('BAD_CONFIG', `config file ${path} has the unknown key "${key}"${hint}`)
    }
  }
  return { values, ignored }
}
