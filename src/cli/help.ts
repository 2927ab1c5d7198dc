import type { Command } from '../plugin/command.ts'
import { CORE_FLAGS } from '../plugin/core-flags.ts'
import type { Flag, FlagType } from '../plugin/flags.ts'
import type { AnyPlugin } from '../plugin/plugin.ts'
import { synopsis } from './commands.ts'

const LEFT_COLUMNS = 32
const PLACEHOLDERS: Record<FlagType, string> = {
  boolean: '',
  string: 'TEXT',
  path: 'PATH',
  integer: 'N',
  bigint: 'N',
  list: 'LIST',
}

function section(title: string, rows: readonly (readonly [string, string])[]): string[] {
  const line = ([left, right]: readonly [string, string]) => `  ${left.padEnd(LEFT_COLUMNS)} ${right}`.trimEnd()
  return rows.length > 0 ? [[`${title}:`, ...rows.map(line)].join('\n')] : []
}

type NamedFlag = readonly [name: string, flag: Flag]

export const flagUsage = (name: string, flag: Flag): string =>
  `--${name} ${flag.placeholder ?? flag.choices?.join('|') ?? PLACEHOLDERS[flag.type]}`.trimEnd()

/** Each flag once, under the name of the node's group or the first plugin that has it. */
export function flagGroups(plugins: readonly AnyPlugin[]): [title: string, flags: NamedFlag[]][] {
  const groups = new Map<string, NamedFlag[]>()
  const seen = new Set<string>()
  const owners = [...Object.entries(CORE_FLAGS), ...plugins.map(({ name, flags = {} }) => [name, flags] as const)]
  for (const [title, flags] of owners) {
    for (const [name, flag] of Object.entries(flags)) {
      if (!seen.has(name)) groups.set(title, [...(groups.get(title) ?? []), [name, flag]])
      seen.add(name)
    }
  }
  return [...groups]
}

function flagRow([name, flag]: NamedFlag): [string, string] {
  const fallback = String(flag.default ?? '')
  return [flagUsage(name, flag), `${flag.description ?? ''}${fallback && ` (default: ${fallback})`}`]
}

export function commandHelp(command: Command): string {
  return [
    `Usage: keelson ${synopsis(command)} [FLAGS]`,
    command.description,
    ...section('Flags', Object.entries(command.flags ?? {}).map(flagRow)),
    'The flags that `keelson --help` lists apply too.\n',
  ].join('\n\n')
}

export function generalHelp(plugins: readonly AnyPlugin[], commands: readonly Command[]): string {
  const parts = [
    'Usage: keelson [COMMAND] [FLAGS]',
    "Keelson is an Ethereum node. With no command, it runs one on the data directory's chain.",
    ...section(
      'Commands',
      commands.map((command) => [synopsis(command), command.description]),
    ),
    ...flagGroups(plugins).flatMap(([title, flags]) => section(`Flags (${title})`, flags.map(flagRow))),
    '`keelson COMMAND --help` describes a command, and `keelson --version` gives the version.\n',
  ]
  return parts.join('\n\n')
}
