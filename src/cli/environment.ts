// Settings from `KEELSON_*` variables, and from the `GETH_*` ones that geth reads.
import { type Flag, variableOf } from '../plugin/flags.ts'
import type { FlagTable } from '../plugin/host/settings.ts'
import { closest } from '../runtime/suggest.ts'
import { HONOURED, UNDECLARED_FLAGS } from './geth-flags.ts'
import { Reading } from './reading.ts'

export type Variables = Readonly<Record<string, string | undefined>>

/** Kubernetes and Docker set NAME_PORT to such an address for a service called NAME. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\//

/** Each flag's variables, the one that takes precedence first. */
function variablesByFlag(flags: FlagTable): Map<string, string[]> {
  const names = new Set([...flags.keys(), ...HONOURED, ...UNDECLARED_FLAGS.keys()])
  const isGeths = (name: string): boolean => HONOURED.includes(name) || UNDECLARED_FLAGS.has(name)
  const prefixes = (name: string): string[] => (isGeths(name) ? ['KEELSON', 'GETH'] : ['KEELSON'])
  return new Map([...names].map((name) => [name, prefixes(name).map((prefix) => variableOf(prefix, name))]))
}

/** As in geth, an empty variable turns a switch off and empties a list. For the rest it is no value. */
function settingIn(text: string | undefined, flag: Flag | undefined): string | undefined {
  if (text !== '') return text
  return flag?.type === 'boolean' ? 'false' : flag?.type === 'list' ? text : undefined
}

/** Plugins and tools have `KEELSON_` variables of their own, so only a near miss is worth a warning. */
function whyUnread(variable: string, flags: FlagTable): string | undefined {
  const [, prefix, rest = ''] = /^(GETH|KEELSON)_(.*)/s.exec(variable) ?? []
  if (!prefix) return undefined
  const meant = closest(rest, flags.keys())
  if (meant) return `did you mean ${variableOf(HONOURED.includes(meant) ? prefix : 'KEELSON', meant)}?`
  return prefix === 'GETH' ? 'it names no flag of a node' : undefined
}

/** `used` has the variable behind each setting. */
export function readEnvironment(variables: Variables, flags: FlagTable): { reading: Reading; used: string[] } {
  const reading = new Reading(flags, 'BAD_SETTING')
  const byFlag = variablesByFlag(flags)
  const isLink = (variable: string): boolean =>
    /_PORT(_|$)/.test(variable) && SERVICE_LINK.test(variables[variable] ?? '')
  const used: string[] = []
  for (const [name, candidates] of byFlag) {
    const valueIn = (variable: string): string | undefined => settingIn(variables[variable], flags.get(name))
    const variable = candidates.find((candidate) => valueIn(candidate) !== undefined && !isLink(candidate))
    if (!variable) continue
    reading.take(name, valueIn(variable), variable)
    if (!reading.ignored.some(({ setting }) => setting === variable)) used.push(variable)
  }
  const known = new Set([...byFlag.values()].flat())
  for (const variable of Object.keys(variables).sort()) {
    const why = known.has(variable) || isLink(variable) ? undefined : whyUnread(variable, flags)
    if (why) reading.ignored.push({ setting: variable, why })
  }
  return { reading, used }
}
