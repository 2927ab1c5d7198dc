import type { Command } from '../plugin/command.ts'
import { expandHome } from '../plugin/host/settings.ts'
import type { AnyPlugin } from '../plugin/plugin.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { suggestion } from '../runtime/suggest.ts'
import { usageError } from './arguments.ts'
import { describeGethCommand } from './geth-commands.ts'

export function collectCommands(plugins: readonly AnyPlugin[]): Command[] {
  const commands: Command[] = []
  for (const plugin of plugins) {
    for (const command of plugin.commands ?? []) {
      if (commands.some(({ name }) => name === command.name)) {
        throw new KeelsonError(
          'BAD_PLUGIN',
          `plugin "${plugin.name}" adds the command "${command.name}", which is taken`,
        )
      }
      commands.push(command)
    }
  }
  return commands
}

export const synopsis = ({ name, usage }: Command): string => (usage ? `${name} ${usage}` : name)

/** The command with the longest name that the words start with. */
export function findCommand(commands: readonly Command[], words: readonly string[]): Command | undefined {
  const matches = commands.filter(({ name }) => name.split(' ').every((word, index) => words[index] === word))
  return matches.sort((a, b) => b.name.length - a.name.length)[0]
}

export function unknownCommand(commands: readonly Command[], [first = '', second]: readonly string[]): KeelsonError {
  const names = commands.map(({ name }) => name)
  const subcommands = names.filter((name) => name.startsWith(`${first} `)).map((name) => name.slice(first.length + 1))
  if (subcommands.length > 0) {
    const problem = second === undefined ? 'needs a subcommand' : `has no subcommand "${second}"`
    return usageError(`"${first}" ${problem}; use ${subcommands.join(', ')}`)
  }
  const firstWords = names.map((name) => name.split(' ')[0] ?? name)
  const hint = suggestion(first, firstWords) || '; see keelson --help'
  return usageError(describeGethCommand(first) ?? `unknown command "${first}"${hint}`)
}

/** The words after the command's name, if their count fits its usage. */
export function argumentsOf(command: Command, words: readonly string[]): string[] {
  const { usage = '' } = command
  const takesPaths = /FILE|DIR|PATH|ENDPOINT|\.json/.test(usage)
  const args = words.slice(command.name.split(' ').length).map((word) => (takesPaths ? expandHome(word) : word))
  const count = (text: string): number => text.split(/\s+/).filter(Boolean).length
  const counts = [count(usage.replace(/\[.*?\]/g, ''))]
  for (const [group] of usage.matchAll(/\[.*?\]/g)) counts.push((counts.at(-1) ?? 0) + count(group))
  if (counts.includes(args.length) || (usage.includes('...') && args.length > Math.min(...counts))) return args
  throw usageError(`wrong number of arguments; usage: keelson ${synopsis(command)}`)
}
