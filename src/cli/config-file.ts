import { configKeyOf, type SettingValue, type SettingValues } from '../plugin/flags.ts'
import { type FlagTable, parseSetting } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { closest, suggestion } from '../runtime/suggest.ts'
import { readTextFile } from '../runtime/text-file.ts'
import { type ConfigEntry, isGethGenesisKey, isGethKey, translateGethEntry } from './geth-config.ts'

export interface ConfigFile {
  readonly path: string
  /** By dotted key. */
  readonly entries: readonly ConfigEntry[]
}

const BACKSLASH_HINT = 'write a Windows path in single quotes, where a backslash is not an escape'

const badConfig = (message: string, options?: ErrorOptions): KeelsonError =>
  new KeelsonError('BAD_CONFIG', `config file ${message}`, options)

function flatten(table: object, prefix = ''): ConfigEntry[] {
  return Object.entries(table).flatMap(([name, value]) => {
    const key = prefix + name.trim()
    const isTable = typeof value === 'object' && !Array.isArray(value) && !(value instanceof Date)
    return isTable ? flatten(value, `${key}.`) : [[key, typeof value === 'string' ? value.trim() : value] as const]
  })
}

function syntaxHint(reason: string, line: string): string {
  if (reason.includes('escape')) return `; ${BACKSLASH_HINT}`
  return /[\u00a0\u2018-\u201d]/.test(line) ? '; it has a no-break space or a curly quote, so type it again' : ''
}

export async function readConfigFile(path: string): Promise<ConfigFile> {
  const text = readTextFile(path, { what: 'config file' })
  const { parse, TomlError } = await import('smol-toml')
  try {
    return { path, entries: flatten(parse(text, { integersAsBigInt: 'asNeeded' })).flatMap(translateGethEntry) }
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw cause
    // The rest of the message quotes the file, which may hold a secret.
    const reason = cause.message.split('\n')[0]?.replace(/^Invalid TOML document: /, '') ?? ''
    const hint = syntaxHint(reason, text.split('\n')[cause.line - 1] ?? '')
    throw badConfig(`${path}, line ${cause.line}: ${reason}${hint}`, { cause })
  }
}

/** What to tell the user about a key that sets nothing. Undefined for a key of geth's, which is passed over. */
function adviceOn(key: string, flags: FlagTable): string | undefined {
  if (isGethGenesisKey(key)) return '; give the genesis to `keelson init` as JSON, and remove it here'
  if (isGethKey(key)) {
    // geth has keys that are only two edits from one of these.
    const gethKeys = [...flags.values()].flatMap(({ gethKey }) => gethKey ?? [])
    const meant = closest(key, gethKeys, 1)
    return meant && `; did you mean "${meant}"?`
  }
  const all = Object.fromEntries(flags)
  const ours = [...flags.keys()].map((name) => configKeyOf(name, all))
  const topLevel = key.slice(key.lastIndexOf('.') + 1)
  const misplaced = flags.has(topLevel) ? `; "${topLevel}" belongs above the first [table]` : ''
  return suggestion(key, ours) || misplaced || '; `keelson dumpconfig` shows the keys'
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
    const name = names.get(key.toLowerCase())
    const flag = name === undefined ? undefined : flags.get(name)
    if (name === undefined || !flag) {
      const advice = unknown === 'refuse' && adviceOn(key, flags)
      if (advice) throw badConfig(`${path} has the unknown key "${key}"${advice}`)
      ignored.push(key)
      continue
    }
    if (name in values) throw badConfig(`${path} sets "${name}" twice; remove one`)
    if (flag.type === 'path' && /\p{Cc}/u.test(String(raw))) {
      throw badConfig(`${path} has a control character in "${key}"; ${BACKSLASH_HINT}`)
    }
    values[name] = parseSetting(flag, raw, `"${key}" in config file ${path}`)
  }
  return { values, ignored }
}
