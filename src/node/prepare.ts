import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { DataPaths } from '../plugin/context.ts'
import type { Settings } from '../plugin/core-flags.ts'
import type { SettingValues } from '../plugin/flags.ts'
import type { LoadedPlugin } from '../plugin/host/load.ts'
import { type FlagTable, parseSettings, withDefaults } from '../plugin/host/settings.ts'
import type { MetricsReport } from '../plugin/node-access.ts'
import type { GenesisSource, Setup } from '../plugin/plugin.ts'
import { type Clock, systemClock } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { KeelsonError, messageOf } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { noMetrics } from '../runtime/metrics.ts'
import { type Random, systemRandom } from '../runtime/random.ts'
import { dataPaths, defaultDatadir } from './datadir.ts'
import { createLog } from './log.ts'

export interface Request {
  readonly plugins: readonly LoadedPlugin[]
  readonly flags: FlagTable
  /** What the user gave, already checked. */
  readonly given: SettingValues
  /** Given, but not to count as a choice: some servers open only if their port is asked for. */
  readonly restated?: readonly string[] | undefined
  /** In place of the flags' own defaults. */
  readonly defaults?: SettingValues | undefined
  readonly genesis?: GenesisSource | undefined
  /** Where the chain goes if no `datadir` is given. */
  readonly fallback: 'memory' | 'home'
  readonly clock?: Clock | undefined
  readonly random?: Random | undefined
  readonly log?: Log | undefined
}

/** All that is decided before the chain opens. */
export interface Prepared {
  readonly plugins: readonly LoadedPlugin[]
  readonly settings: Settings
  readonly given: readonly string[]
  readonly genesis: GenesisSource | undefined
  readonly paths: DataPaths | undefined
  readonly env: Environment
  readonly metricsReport: MetricsReport | undefined
  /** Deletes the data directory, if it is a temporary one. */
  discard(): void
}

interface Choices {
  settings: Settings
  genesis: GenesisSource | undefined
  temporary: boolean
  metrics: boolean
}

function chosenIn({ given, restated = [] }: Request): string[] {
  return Object.keys(given).filter((name) => !restated.includes(name))
}

async function askPlugins(request: Request, settings: Settings, env: Omit<Environment, 'metrics'>): Promise<Choices> {
  const { plugins, flags, given } = request
  const override = settings['override.genesis']
  if (override && request.genesis)
    throw new KeelsonError('BAD_SETTING', '--override.genesis is a genesis, so give no other')
  const genesis = override ?? request.genesis
  const choices: Choices = { settings, genesis, temporary: false, metrics: false }
  for (const { plugin, builtIn } of plugins) {
    if (!plugin.configure) continue
    const setup: Setup = {
      ...env,
      log: env.log.child({ plugin: plugin.name }),
      get settings() {
        return choices.settings
      },
      isSet: (name) => chosenIn(request).includes(name),
      setDefaults(values) {
        choices.settings = { ...choices.settings, ...parseSettings(flags, values), ...given }
      },
      useGenesis(source) {
        if (choices.genesis) throw new KeelsonError('BAD_SETTING', `"${plugin.name}" has a genesis, so give no other`)
        choices.genesis = source
      },
      useTemporaryDatadir() {
        choices.temporary = true
      },
      collectMetrics() {
        choices.metrics = true
      },
    }
    try {
      await plugin.configure(setup)
    } catch (cause) {
      if (builtIn) throw cause
      throw new KeelsonError('PLUGIN_FAILED', `plugin "${plugin.name}": ${messageOf(cause)}`, { cause })
    }
  }
  return choices
}

/** Lets each plugin adjust the settings, and picks the real clock, log and metrics. It opens nothing. */
export async function prepare(request: Request): Promise<Prepared> {
  const { plugins, flags, given, fallback, clock = systemClock, random = systemRandom } = request
  const asked = withDefaults(flags, { ...request.defaults, ...given })
  const log = request.log ?? (await createLog(asked, clock))
  const choices = await askPlugins(request, asked, { clock, random, log })
  const collected = choices.metrics ? (await import('./metrics.ts')).createMetrics() : undefined

  let { datadir } = choices.settings
  if (!datadir && fallback === 'home' && !choices.temporary) datadir = defaultDatadir(choices.settings)
  // Another process cannot read a chain that is in this one's memory.
  const needsDisk = fallback === 'home' || plugins.some(({ isolated }) => isolated)
  const temporary = !datadir && needsDisk ? mkdtempSync(join(tmpdir(), 'keelson-')) : undefined
  const root = datadir || temporary
  return {
    plugins,
    settings: { ...choices.settings, datadir },
    given: chosenIn(request),
    genesis: choices.genesis,
    paths: root ? dataPaths(root) : undefined,
    env: { clock, random, log, metrics: collected?.metrics ?? noMetrics },
    metricsReport: collected?.report,
    discard: () => void (temporary && rmSync(temporary, { recursive: true, force: true })),
  }
}
