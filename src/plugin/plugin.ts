import type { Hex } from '../primitives/bytes.ts'
import type { Genesis } from '../primitives/genesis.ts'
import type { Clock } from '../runtime/clock.ts'
import type { Log } from '../runtime/log.ts'
import type { Random } from '../runtime/random.ts'
import type { Command } from './command.ts'
import type { PluginContext } from './context.ts'
import type { NoFlags, Settings } from './core-flags.ts'
import type { Flags, SettingValues } from './flags.ts'

export type PluginStatus = 'NOT_READY' | 'READY' | 'STARTED' | 'STOPPED'

export interface FollowerPosition {
  readonly next: number
  readonly last: Hex | undefined
  /** From `latest`, until it has a block: the hash of the one that it starts after. */
  readonly after?: Hex | undefined
}

export interface PluginInfo {
  readonly name: string
  readonly status: PluginStatus
  readonly isolated: boolean
  /** Why it last stopped, if it failed. */
  readonly error?: string | undefined
  /** Of an isolated plugin's process, while it has one. */
  readonly pid?: number | undefined
  readonly restarts: number
  /** It failed, and will be started again. */
  readonly restarting: boolean
  /** By each follower's name: the next block that it needs, and the hash of the last one that it has committed. */
  readonly following?: Readonly<Record<string, FollowerPosition>> | undefined
}

/** Every condition that is given must hold. */
export interface StartConditions<F extends Flags = NoFlags> {
  /** This flag is on, or has a value. */
  readonly flag?: string
  settings?(settings: Settings<F>): boolean
  /** The node has at least this many peers. */
  readonly peers?: number
  /** The head has reached this number. */
  readonly block?: number
  /** These plugins have started. */
  readonly plugins?: readonly string[]
}

/** The path of a geth-format genesis file, the parsed JSON of one, or a genesis that is already decoded. */
export type GenesisSource = string | Genesis | { readonly config?: unknown; readonly alloc?: unknown }

/** What a plugin may decide before the data directory is opened. */
export interface Setup<F extends Flags = NoFlags> {
  /** As they stand, with what earlier plugins chose. */
  readonly settings: Settings<F>
  /** Whether the user gave this setting. */
  isSet(name: string): boolean
  readonly clock: Clock
  readonly random: Random
  readonly log: Log
  /** Changes settings that the user did not give. */
  setDefaults(values: SettingValues): void
  /** The chain to run. A directory that holds another is refused. */
  useGenesis(genesis: GenesisSource): void
  /** Unless the user named a data directory, keeps nothing after the node stops. */
  useTemporaryDatadir(): void
  /** Metrics cost nothing, and cannot be read, unless some plugin asks for them. */
  collectMetrics(): void
}

/** The default export of a plugin's module. The module is loaded for `--help` too, so import heavy code in `start`. */
export interface Plugin<F extends Flags = NoFlags> {
  /** Letters, digits, `-`, `_` and `.`. It names the plugin's folder, so keep it stable. */
  readonly name: string
  readonly description?: string
  /** Runs in a process of its own, which restarts if it fails. It cannot use `context.node`. */
  readonly isolated?: boolean
  /** If it fails, the node stops. */
  readonly required?: boolean
  readonly flags?: F
  readonly commands?: readonly Command<F>[]
  /** Runs in the node's process before a node or command opens the chain. If it throws, nothing starts. */
  configure?(setup: Setup<F>): unknown
  /** Without it, the plugin starts with the node. */
  readonly startWhen?: StartConditions<F>
  /** A plugin that has this hook starts only when it calls `context.start()`. It runs once `startWhen` holds. */
  ready?(context: PluginContext<F>): unknown
  /** Set things up and return: long work goes in `context.tasks`. */
  start?(context: PluginContext<F>): unknown
  /** Called after `context.signal` has aborted, if `start` had finished. */
  stop?(context: PluginContext<F>): unknown
}

/** A plugin with any flags. */
export type AnyPlugin = Omit<Plugin, 'flags' | 'commands'> & {
  readonly flags?: Flags
  readonly commands?: readonly Command[]
}

/** A plugin, the path or package name of one, or a module with its placement overridden. */
export type PluginSource = AnyPlugin | string | URL | { readonly module: string | URL; readonly isolated: boolean }

/**
 * Only adds types.
 * @example export default definePlugin({ name: 'hello', start: ({ rpc }) => rpc.add('hello_pid', () => process.pid) })
 */
export function definePlugin<const F extends Flags = NoFlags>(plugin: Plugin<F>): Plugin<F> {
  return plugin
}
