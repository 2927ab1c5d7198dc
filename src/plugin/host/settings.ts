import { homedir } from 'node:os'
import { looksLikeSecret } from '../../keystore/secret-text.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { suggestion } from '../../runtime/suggest.ts'
import { CORE_FLAGS, type Settings } from '../core-flags.ts'
import type { Flag, Flags, SettingValue, SettingValues } from '../flags.ts'
import type { AnyPlugin } from '../plugin.ts'

export type FlagTable = ReadonlyMap<string, Flag>

/** The flags of the node and of these plugins. */
export function collectFlags(plugins: readonly AnyPlugin[]): Map<string, Flag> {
  const table = new Map<string, Flag>()
  const add = (flags: Flags, owner: string): void => {
    for (const [name, flag] of Object.entries(flags)) {
      if ((table.get(name) ?? flag) !== flag) {
        throw new KeelsonError('BAD_PLUGIN', `plugin "${owner}" adds the flag --${name}, which is taken; rename it`)
      }
      table.set(name, flag)
    }
  }
  for (const flags of Object.values(CORE_FLAGS)) add(flags, 'node')
  for (const { name, flags } of plugins) add(flags ?? {}, name)
  for (const { name, startWhen } of plugins) {
    if (startWhen?.flag === undefined || table.has(startWhen.flag)) continue
    throw new KeelsonError('BAD_PLUGIN', `plugin "${name}" waits for the flag --${startWhen.flag}, which nobody adds`)
  }
  return table
}

function toWholeNumber(raw: unknown): bigint | undefined {
  if (typeof raw === 'bigint') return raw
  if (typeof raw === 'number') return Number.isSafeInteger(raw) ? BigInt(raw) : undefined
  return typeof raw === 'string' && /^(-?\d+|0x[0-9a-f]+)$/i.test(raw.trim()) ? BigInt(raw) : undefined
}

/** No shell has done this for `--flag=~/x`, a config file, a unit file or a container's command. */
export const expandHome = (path: string): string => path.replace(/^~(?=$|[/\\])/, homedir)

/** Reads text from a command line, or a value from a config file or a program. `label` says which it was. */
export function parseSetting(flag: Flag, raw: unknown, label: string): SettingValue {
  const refuse = (expected: string, shown = raw): never => {
    const got = flag.secret || typeof shown === 'object' ? '' : `, not ${JSON.stringify(String(shown))}`
    throw new KeelsonError('BAD_SETTING', `${label} must be ${expected}${got}`)
  }
  const choose = (text: string): string =>
    flag.choices
      ? (flag.choices.find((choice) => choice.toLowerCase() === text.trim().toLowerCase()) ??
        refuse(flag.choices.length > 1 ? `one of ${flag.choices.join(', ')}` : `"${flag.choices[0]}"`, text))
      : flag.expandsHome
        ? expandHome(text)
        : text

  switch (flag.type) {
    case 'boolean': {
      const word = String(raw).trim().toLowerCase()
      return ['true', 't', '1'].includes(word) || (['false', 'f', '0'].includes(word) ? false : refuse('true or false'))
    }
    case 'string':
      if (typeof raw === 'string') return choose(raw)
      // Some amounts are text because they may have a fraction or a unit. A secret in bare hex would lose its form.
      return typeof raw === 'number' && !flag.secret ? choose(String(raw)) : refuse('text in quotes')
    case 'path':
      if (looksLikeSecret(String(raw))) return refuse('the path of a file, and this looks like a key', {})
      return typeof raw === 'string' ? expandHome(raw) : refuse('a path in quotes')
    case 'list': {
      const items: unknown[] = Array.isArray(raw) ? raw : typeof raw === 'string' ? raw.split(',') : refuse('a list')
      const texts = items.map((item) => (typeof item === 'string' ? item.trim() : refuse('a list of text', item)))
      return texts.filter((text) => text !== '').map(choose)
    }
    default: {
      const { min = 0, max = flag.type === 'integer' ? Number.MAX_SAFE_INTEGER : undefined } = flag
      const value = toWholeNumber(raw)
      if (value === undefined || value < min || (max !== undefined && value > max)) {
        return refuse(`a whole number ${flag.max === undefined ? `of ${min} or more` : `from ${min} to ${max}`}`)
      }
      return flag.type === 'integer' ? Number(value) : value
    }
  }
}

/** Checks settings that a program gave, leaving out those that are undefined. */
export function parseSettings(flags: FlagTable, values: SettingValues): SettingValues {
  const given = Object.entries(values).filter(([, raw]) => raw !== undefined)
  return Object.fromEntries(
    given.map(([name, raw]) => {
      const flag = flags.get(name)
      if (!flag) throw new KeelsonError('BAD_SETTING', `unknown setting "${name}"${suggestion(name, flags.keys())}`)
      return [name, parseSetting(flag, raw, `the setting "${name}"`)]
    }),
  )
}

function defaultOf(flag: Flag): SettingValue | undefined {
  return flag.default ?? (flag.type === 'boolean' ? false : flag.type === 'list' ? [] : undefined)
}

export function withDefaults(flags: FlagTable, values: SettingValues): Settings {
  return { ...Object.fromEntries([...flags].map(([name, flag]) => [name, defaultOf(flag)])), ...values } as Settings
}
