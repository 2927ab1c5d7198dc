import { parseArgs } from 'node:util'
import type { FlagTable } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { closest } from '../runtime/suggest.ts'
import { isFlagOfLackingCommand } from './geth-commands.ts'
import { UNDECLARED_FLAGS } from './geth-flags.ts'
import { Reading } from './reading.ts'

export interface Arguments {
  readonly reading: Reading
  /** The command and its arguments. If a flag is unknown, one of them may be its value. */
  readonly words: readonly string[]
}

const SHORT_FLAGS: Readonly<Record<string, string>> = { '-h': '--help', '-v': '--version' }

export function usageError(message: string): KeelsonError {
  return new KeelsonError('BAD_USAGE', message)
}

function unknownFlag(name: string, flags: FlagTable): string {
  const meant = closest(name, flags.keys()) ?? closest(name, UNDECLARED_FLAGS.keys())
  if (isFlagOfLackingCommand(name)) return `--${name} is for a geth command that Keelson lacks`
  return `unknown flag --${name}; ${meant ? `did you mean --${meant}?` : 'see keelson --help'}`
}

/** As in geth, a flag may have one dash or two. */
function withTwoDashes(args: readonly string[], isFlag: (name: string) => boolean): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length
  return args.map((arg, index) => {
    const name = index < end ? /^-([a-z][^=]*)/i.exec(arg)?.[1] : undefined
    return name === undefined ? arg : (SHORT_FLAGS[arg] ?? (isFlag(name) ? `-${arg}` : arg))
  })
}

/** Each flag with the words that follow it, so that one that lacks its value does not swallow the next. */
function splitAtFlags(args: readonly string[]): string[][] {
  const groups: string[][] = []
  for (const arg of args) {
    const last = groups.at(-1)
    if (last && (last[0] === '--' || !arg.startsWith('--'))) last.push(arg)
    else groups.push([arg])
  }
  return groups
}

export function parseArguments(args: readonly string[], flags: FlagTable): Arguments {
  const spellings = new Map<string, { name: string; isSwitch: boolean }>()
  for (const [name, { isSwitch }] of UNDECLARED_FLAGS) spellings.set(name, { name, isSwitch })
  for (const [name, { type, aliases = [] }] of flags) {
    for (const alias of [name, ...aliases]) spellings.set(alias, { name, isSwitch: type === 'boolean' })
  }
  const options = Object.fromEntries(
    [...spellings].map(([spelling, { isSwitch }]) => [spelling, { type: isSwitch ? 'boolean' : 'string' } as const]),
  )

  const reading = new Reading(flags, 'BAD_USAGE')
  const words: string[] = []
  for (const group of splitAtFlags(withTwoDashes(args, (name) => spellings.has(name)))) {
    for (const token of parseArgs({ args: group, options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') words.push(token.value)
      if (token.kind !== 'option') continue
      const known = token.rawName.startsWith('--') && spellings.get(token.name)
      if (!known) reading.refuse(unknownFlag((group[token.index] ?? '').replace(/^-+|=.*/gs, ''), flags))
      else if (token.value === undefined && !known.isSwitch) reading.refuse(`${token.rawName} needs a value`)
      else reading.take(known.name, token.value ?? true, token.rawName)
    }
  }
  return { reading, words }
}
