import type { JobRunner } from '../chain/jobs.ts'
import type { ChainReader, ChainWriter, DownloadWriter } from '../chain/types.ts'
import type { ConsensusEngine } from '../consensus/engine.ts'
import type { Provider } from '../rpc/provider.ts'
import type { Environment } from '../runtime/environment.ts'
import type { Bus } from './bus.ts'
import type { DataPaths } from './context.ts'
import type { NoFlags, Settings } from './core-flags.ts'
import type { Flags, SettingValues } from './flags.ts'
import type { PluginControl } from './node-access.ts'
import type { AnyPlugin, GenesisSource, PluginSource } from './plugin.ts'

/** A chain with no node around it. */
export interface OpenedChain {
  readonly reader: ChainReader
  readonly writer: ChainWriter
  readonly downloads: DownloadWriter
  readonly engine: ConsensusEngine
  readonly jobs: JobRunner
  /** Indexes and drops what the `--history` flags call for. A node does so by itself, in the background. */
  tidyHistory(): Promise<void>
}

export interface NodeSetup {
  /** Without one, the node runs in memory and in one thread. */
  readonly datadir?: string | undefined
  /** Needed once, to start a data directory. Without it, a new directory holds mainnet. */
  readonly genesis?: GenesisSource | undefined
  /** By flag name: `{ http: true, 'http.port': 0 }`. */
  readonly settings?: SettingValues | undefined
  /** They start after the built-in ones. */
  readonly plugins?: readonly PluginSource[] | undefined
}

export interface KeelsonNode extends Provider {
  /** Resolves when the node is listening and the plugins that start with it have started. */
  start(): Promise<void>
  /** Stops everything and frees the data directory. A stopped node cannot start again. */
  stop(): Promise<void>
  /** Resolves when the node has stopped: with the failure that stopped it, if one did. */
  readonly stopped: Promise<Error | undefined>
  /** Its address for other nodes, once started. */
  readonly enode: string
  readonly chain: ChainReader
  readonly bus: Bus
  readonly plugins: PluginControl
}

export interface KnownPlugin {
  readonly plugin: AnyPlugin
  readonly builtIn: boolean
}

export interface CommandContext<F extends Flags = NoFlags> extends Environment {
  /** The words after the command's name. Their count fits its `usage`. */
  readonly args: readonly string[]
  readonly settings: Settings<F>
  /** Whether the user gave this setting. */
  isSet(name: string): boolean
  readonly paths: DataPaths
  /** The built-in plugins, and those that the user named. */
  readonly plugins: readonly KnownPlugin[]
  /** Aborts on Ctrl-C or SIGTERM. Finish up and return; a second Ctrl-C ends the process. */
  readonly signal: AbortSignal
  /** For results. Logs and progress go to `stderr`. */
  readonly stdout: NodeJS.WriteStream
  readonly stderr: NodeJS.WriteStream
  /**
   * Opens and locks the data directory's chain until the command ends. `genesis` starts or updates it. A new directory
   * otherwise gets the chain that the flags name, or with `create: false` the error `NO_CHAIN`.
   */
  openChain(options?: { readonly genesis?: GenesisSource | undefined; readonly create?: boolean }): Promise<OpenedChain>
  /** Opens the chain, and brings it to the head of another data directory's, verifying as it would from a peer. */
  syncFromDatadir(datadir: string): Promise<void>
  /** Starts a node with just these options, which stops when the command ends. `log` defaults to the command's. */
  startNode(setup: NodeSetup & { readonly log?: Environment['log'] | undefined }): Promise<KeelsonNode>
}

/** A subcommand of `keelson`. It takes over the process: no node runs unless it starts one. */
export interface Command<F extends Flags = NoFlags> {
  /** One word or several, as in `account new`. */
  readonly name: string
  /** Its arguments: `FILE [FIRST LAST]`. Brackets mark a group as optional, and `FILE...` repeats. */
  readonly usage?: string
  readonly description: string
  /** Flags of this command alone. They are in `settings`, but not in the config file. */
  readonly flags?: Flags
  /** Throw a `KeelsonError` to fail with one line. */
  run(context: CommandContext<F>): unknown
}
