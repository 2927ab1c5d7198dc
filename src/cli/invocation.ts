import { isDeepStrictEqual } from 'node:util'
import type { Command } from '../plugin/command.ts'
import { defineFlags, type Flag, type SettingValues } from '../plugin/flags.ts'
import { type LoadedPlugin, loadPlugins } from '../plugin/host/load.ts'
import { collectFlags, type FlagTable, withDefaults } from '../plugin/host/settings.ts'
import { BUILT_IN_PLUGINS } from '../plugins/index.ts'
import type { Log } from '../runtime/log.ts'
import { VERSION } from '../runtime/package-files.ts'
import { parseArguments, usageError } from './arguments.ts'
import { argumentsOf, collectCommands, findCommand, unknownCommand } from './commands.ts'
import { readConfigFile, settingsOfConfig } from './config-file.ts'
import { readEnvironment, type Variables } from './environment.ts'
import { commandHelp, generalHelp } from './help.ts'
import { type Ignored, throwRefusals } from './reading.ts'

export interface Invocation {
  readonly plugins: readonly LoadedPlugin[]
  readonly flags: FlagTable
  /** From the config file, the environment and the command line, each of which overrides those before. */
  readonly given: SettingValues
  /** The names among those that the config file gave just their default, as `dumpconfig` does. */
  readonly restated: readonly string[]
  readonly ignored: readonly Ignored[]
  /** The environment variables that gave a setting. */
  readonly variables: readonly string[]
  /** Undefined runs a node. */
  readonly command: Command | undefined
  readonly args: readonly string[]
}

const ASKING_FLAGS = defineFlags({
  help: { type: 'boolean', description: 'Show help' },
  version: { type: 'boolean', description: 'Show the version' },
})

/** Plugins add flags, so they are found in a first pass that knows only the node's own. */
async function findPlugins(argv: readonly string[], variables: Variables) {
  const flags = collectFlags([])
  const typed = withDefaults(flags, parseArguments(argv, flags).reading.values)
  const inherited = withDefaults(flags, readEnvironment(variables, flags).reading.values)
  const path = typed.config ?? inherited.config
  const config = path === undefined ? undefined : await readConfigFile(path)
  const configured = config ? withDefaults(flags, settingsOfConfig(config, flags).values).plugin : []
  const sources = [...new Set([...configured, ...inherited.plugin, ...typed.plugin])]
  return { config, sources, plugins: await loadPlugins(BUILT_IN_PLUGINS, sources) }
}

const flagsOf = (command: Command | undefined): [string, Flag][] => Object.entries(command?.flags ?? {})

/** Says which settings came from the environment, and which count for nothing. */
export function logSources({ ignored, variables }: Invocation, log: Log): void {
  if (variables.length > 0) log.info('Taking settings from the environment', { variables })
  for (const why of new Set(ignored.map((each) => each.why))) {
    const settings = ignored.filter((each) => each.why === why).map(({ setting }) => setting)
    log.warn('Ignoring settings that have no meaning here', { settings, why })
  }
}

/** What the command line asks for: something to run, or just some text. */
export async function readInvocation(
  argv: readonly string[],
  variables: Variables = process.env,
): Promise<Invocation | string> {
  const { config, sources, plugins } = await findPlugins(argv, variables)
  const definitions = plugins.map(({ plugin }) => plugin)
  const shared = collectFlags(definitions)
  const commands = collectCommands(definitions)

  // A command's own flags may come before its name, so it is found with those of every command known.
  const everyFlag = new Map([...commands.flatMap(flagsOf), ...shared, ...Object.entries(ASKING_FLAGS)])
  const { reading: first, words: allWords } = parseArguments(argv, everyFlag)
  const asked = first.values
  const words = allWords[0] === 'help' ? allWords.slice(1) : allWords
  const command = findCommand(commands, words)
  if (asked.help || words !== allWords) return command ? commandHelp(command) : generalHelp(definitions, commands)
  if (asked.version || (!command && words[0] === 'version')) return `keelson ${VERSION}\n`

  const { reading: inherited, used } = readEnvironment(variables, shared)
  const fromFile = config && settingsOfConfig(config, shared)
  const others = fromFile ? [inherited, fromFile] : [inherited]
  throwRefusals([first, ...others])
  if (!command && words.length > 0) throw unknownCommand(commands, words)

  const flags = new Map([...shared, ...flagsOf(command)])
  const stray = Object.keys(asked).find((name) => !flags.has(name))
  if (stray) {
    const owner = commands.find((other) => other.flags?.[stray])
    throw usageError(`--${stray} is only for \`keelson ${owner?.name ?? 'help'}\``)
  }
  const typed = parseArguments(argv, flags).reading
  throwRefusals([typed])
  const values = { ...inherited.values, ...typed.values }
  const defaults = withDefaults(flags, {})
  const restated = Object.entries(fromFile?.values ?? {}).filter(
    ([name, value]) => !(name in values) && isDeepStrictEqual(value, defaults[name]),
  )
  return {
    plugins,
    flags,
    restated: restated.map(([name]) => name),
    given: { ...fromFile?.values, ...values, ...(sources.length > 0 && { plugin: sources }) },
    ignored: [typed, ...others].flatMap(({ ignored }) => ignored),
    variables: used,
    command,
    args: command ? argumentsOf(command, words) : [],
  }
}
