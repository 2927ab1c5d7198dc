import type { KeelsonNode, NodeSetup } from '../plugin/command.ts'
import { loadPlugins } from '../plugin/host/load.ts'
import { collectFlags, parseSettings, withDefaults } from '../plugin/host/settings.ts'
import { BUILT_IN_PLUGINS } from '../plugins/index.ts'
import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import type { Random } from '../runtime/random.ts'
import { suggestion } from '../runtime/suggest.ts'
import { openNode, type Substitutes } from './node.ts'
import { prepare } from './prepare.ts'

export interface NodeOptions extends NodeSetup, Substitutes {
  readonly clock?: Clock | undefined
  readonly random?: Random | undefined
  /** In place of the log on standard error. */
  readonly log?: Log | undefined
}

const OPTIONS: readonly string[] = [
  'datadir',
  'genesis',
  'settings',
  'plugins',
  'clock',
  'random',
  'log',
  'transport',
  'threads',
  'database',
] satisfies (keyof NodeOptions)[]

/** A node inside a program takes free ports and keeps quiet, unless told otherwise. */
const EMBEDDED_DEFAULTS = { port: 0, 'authrpc.port': 0, verbosity: 2 }

/**
 * Opens a node, and locks its data directory until `stop`.
 * @example
 * const node = await createNode({ datadir, genesis: 'genesis.json' })
 * await node.start()
 * await node.request({ method: 'eth_blockNumber' })
 * await node.stop()
 */
export async function createNode(options: NodeOptions = {}): Promise<KeelsonNode> {
  const { datadir, settings = {}, transport, threads, database } = options
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name))
  if (unknown) {
    const hint = suggestion(unknown, OPTIONS) || '; flags go in `settings`'
    throw new KeelsonError('BAD_SETTING', `createNode has no option "${unknown}"${hint}`)
  }
  if (settings.config) throw new KeelsonError('BAD_SETTING', 'only the keelson command reads a config file')

  const core = collectFlags([])
  const named = withDefaults(core, parseSettings(core, { plugin: settings.plugin })).plugin
  const plugins = await loadPlugins(BUILT_IN_PLUGINS, [...named, ...(options.plugins ?? [])])
  const flags = collectFlags(plugins.map(({ plugin }) => plugin))
  const given = parseSettings(flags, { ...settings, datadir: datadir ?? settings.datadir })
  const prepared = await prepare({ ...options, plugins, flags, given, defaults: EMBEDDED_DEFAULTS, fallback: 'memory' })
  try {
    return await openNode(prepared, { transport, threads, database })
  } catch (error) {
    prepared.discard()
    throw error
  }
}
