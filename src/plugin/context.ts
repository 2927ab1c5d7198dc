import type { ChainReader } from '../chain/types.ts'
import type { Bytes, Hash } from '../primitives/bytes.ts'
import type { RpcRegistry } from '../rpc/types.ts'
import type { Environment } from '../runtime/environment.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import type { Bus } from './bus.ts'
import type { NoFlags, Settings } from './core-flags.ts'
import type { Flags } from './flags.ts'
import type { NodeAccess } from './node-access.ts'
import type { PluginStatus } from './plugin.ts'
import type { Follower, Store } from './storage.ts'

/** Absolute paths in the data directory. */
export interface DataPaths {
  readonly root: string
  readonly keystore: string
  readonly chain: string
  readonly nodeKey: string
  /** Holds a folder for each plugin, by its name. */
  readonly plugins: string
}

export interface PluginRpc extends RpcRegistry {
  /** Calls one of the node's own methods. */
  call<Result = unknown>(method: string, params?: readonly unknown[]): Promise<Result>
}

/**
 * All that a plugin has of the node. It is an `Environment`, so it can be passed to library code as one. What is added
 * through `bus`, `rpc`, `tasks`, `follow` and `node.services` ends when the plugin stops.
 */
export interface PluginContext<F extends Flags = NoFlags> extends Environment {
  readonly name: string
  readonly status: PluginStatus
  readonly settings: Settings<F>
  /** Whether the user gave this setting. */
  isSet(name: string): boolean
  /** Undefined for a node that runs in memory. */
  readonly paths: DataPaths | undefined
  readonly chain: ChainReader
  readonly bus: Bus
  readonly rpc: PluginRpc
  /** Opened on first use. */
  readonly store: Store
  /** Aborts when the plugin stops. */
  readonly signal: AbortSignal
  /** A task that throws fails the plugin. */
  readonly tasks: Pick<TaskGroup, 'spawn' | 'spawnEssential' | 'after' | 'every'>
  /** In-process only. An isolated plugin that reads it gets the error `IN_PROCESS_ONLY`. */
  readonly node: NodeAccess
  /** Delivers every block from a durable cursor. If history that it needs is gone, the plugin fails. */
  follow<Prepared = void>(follower: Follower<Prepared>): void
  /** Hands an encoded, signed transaction to the pool, and gives its hash. */
  submitTransaction(raw: Bytes): Promise<Hash>
  /** Runs when the plugin stops or fails, the last one added first. */
  onStop(cleanUp: () => unknown): void
  /** For a plugin with a `ready` hook. Throws `ALREADY_STARTED` the second time, and `NOT_READY` once stopped. */
  start(): Promise<void>
}
