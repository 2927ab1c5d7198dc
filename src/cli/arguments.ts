import { parseArgs } from 'node:util'
import type { Flag, SettingValue, SettingValues } from '../plugin/flags.ts'
import { type FlagTable, parseSetting } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { closest } from '../runtime/suggest.ts'
import { describeGethFlag } from './geth-flags.ts'

export interface Arguments {
  readonly values: SettingValues
  /** The command and its arguments. */
  readonly words: readonly string[]
}

const SHORT_FLAGS: Readonly<Record<string, string>> = { '-h': '--help', '-v': '--version' }

export function usageError(message: string): KeelsonError {
  return new KeelsonError('BAD_USAGE', message)
}

function unknownFlag(name: string, flags: FlagTable): KeelsonError {
  const meant = closest(name, flags.keys())
  const hint = meant ? `did you mean --${meant}?` : 'see keelson --help'
  return usageError(describeGethFlag(name, meant) ?? `unknown flag --${name}; ${hint}`)
}

/** As in geth, a flag may have one dash or two. */
function withTwoDashes(args: readonly string[], isFlag: (name: string) => boolean): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length
  return args.map((arg, index) => {
    const name = index < end ? /^-([a-z][^=]*)/i.exec(arg)?.[1] : undefined
    return name === undefined ? arg : (SHORT_FLAGS[arg] ?? (isFlag(name) ? `-${arg}` : arg))
  })
}

/** With `unknown: 'ignore'`, only the values are to be trusted: a word may be the value of an ignored flag. */
export function parseArguments(args: readonly string[], flags: FlagTable, unknown: 'refuse' | 'ignore'): Arguments {
  const byName = new Map<string, readonly [string, Flag]>()
  for (const [name, flag] of flags) for (const alias of [name, ...(flag.aliases ?? [])]) byName.set(alias, [name, flag])
  const options = Object.fromEntries(
    [...byName].map(([name, [, { type }]]) => [name, { type: type === 'boolean' ? type : 'string' } as const]),
  )
  const normalised = withTwoDashes(args, (name) => byName.has(name))
  const { tokens, positionals } = parseArgs({ args: normalised, options, strict: false, tokens: true })

  const values: Record<string, SettingValue> = {}
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const known = token.rawName.startsWith('--') && byName.get(token.name)
    if (!known && unknown === 'ignore') continue
    if (!known) throw unknownFlag((normalised[token.index] ?? '').replace(/^-+|=.*/gs, ''), flags)
    const [name, flag] = known
    const isMissing = token.value === undefined || (!token.inlineValue && token.value.startsWith('--'))
    if (isMissing && flag.type !== 'boolean') throw usageError(`${token.rawName} needs a value`)
    const value = parseSetting(flag, token.value ?? true, token.rawName)
    const earlier = values[name]
    values[name] = Array.isArray(earlier) ? earlier.concat(value) : value
  }
  return { values, words: positionals }
}
