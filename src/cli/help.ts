import type { Command } from '../plugin/command.ts'
import { CORE_FLAGS } from '../plugin/core-flags.ts'
import type { Flag, Flags, FlagType } from '../plugin/flags.ts'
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

function flagRow([name, flag]: [string, Flag]): [string, string] {
  const value = flag.placeholder ?? flag.choices?.join('|') ?? PLACEHOLDERS[flag.type]
  const fallback = String(flag.default ?? '')
  return [`--${name} ${value}`, `${flag.description ?? ''}${fallback && ` (default: ${fallback})`}`]
}

const flagSection = (title: string, flags: Flags = {}): string[] => section(title, Object.entries(flags).map(flagRow))

export function commandHelp(command: Command): string {
  return [
    `Usage: keelson ${synopsis(command)} [FLAGS]`,
    command.description,
    ...flagSection('Flags', command.flags),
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
    ...Object.entries(CORE_FLAGS).flatMap(([group, flags]) => flagSection(`Flags (${group})`, flags)),
    ...plugins.flatMap(({ name, flags }) => flagSection(`Flags (${name} plugin)`, flags)),
    '`keelson COMMAND --help` describes a command, and `keelson --version` gives the version.\n',
  ]
  return parts.join('\n\n')
}
