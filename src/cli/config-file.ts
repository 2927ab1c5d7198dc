import { configKeyOf } from '../plugin/flags.ts'
import type { FlagTable } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { closest, suggestion } from '../runtime/suggest.ts'
import { readTextFile } from '../runtime/text-file.ts'
import { type ConfigEntry, gethFlagOfKey, isGethKey, refusalOfGethEntry, translateGethEntry } from './geth-config.ts'
import { UNDECLARED_FLAGS } from './geth-flags.ts'
import { Reading } from './reading.ts'

export interface ConfigFile {
  readonly path: string
  /** By dotted key. */
  readonly entries: readonly ConfigEntry[]
}

const BACKSLASH_HINT = 'write a Windows path in single quotes, where a backslash is not an escape'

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
    throw new KeelsonError('BAD_CONFIG', `config file ${path}, line ${cause.line}: ${reason}${hint}`, { cause })
  }
}

/** What to tell the user about a key that sets nothing. Undefined for a key of geth's, which is passed over. */
function adviceOn(key: string, flags: FlagTable): string | undefined {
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

/** The flag that each key names, in lower case. */
function flagsByKey(flags: FlagTable): Map<string, string> {
  const all = Object.fromEntries(flags)
  const names = new Map<string, string>()
  for (const [name, { isSwitch }] of UNDECLARED_FLAGS) {
    for (const key of isSwitch ? [name, `${name}.enabled`] : [name]) names.set(key.toLowerCase(), name)
  }
  for (const [name, { aliases = [], gethKey = name }] of flags) {
    for (const key of [gethKey, ...aliases, name, configKeyOf(name, all)]) names.set(key.toLowerCase(), name)
  }
  return names
}

export function settingsOfConfig({ path, entries }: ConfigFile, flags: FlagTable): Reading {
  const names = flagsByKey(flags)
  const reading = new Reading(flags, 'BAD_CONFIG')
  const refuse = (problem: string): void => reading.refuse(`config file ${path} ${problem}`)
  function passOver([key, raw]: ConfigEntry): void {
    const refused = refusalOfGethEntry([key, raw])
    const advice = adviceOn(key, flags)
    if (refused) refuse(`has "${refused.name}", which Keelson cannot follow; ${refused.remedy}`)
    else if (advice) refuse(`has the unknown key "${key}"${advice}`)
    else reading.ignored.push({ setting: key, why: "it is a key for a part of geth's that Keelson lacks" })
  }

  for (const [key, raw] of entries) {
    const name = names.get(key.toLowerCase()) ?? gethFlagOfKey(key)
    if (name === undefined) passOver([key, raw])
    else if (reading.has(name)) refuse(`sets "${name}" twice; remove one`)
    else if (flags.get(name)?.type === 'path' && /\p{Cc}/u.test(String(raw))) {
      refuse(`has a control character in "${key}"; ${BACKSLASH_HINT}`)
    } else reading.take(name, raw, `"${key}" in config file ${path}`, key)
  }
  return reading
}
