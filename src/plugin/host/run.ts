import { join } from 'node:path'
import type { ChainReader } from '../../chain/types.ts'
import type { BlockId } from '../../primitives/header.ts'
import type { Environment } from '../../runtime/environment.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { openLmdb } from '../../store/lmdb.ts'
import { createMemoryDatabase } from '../../store/memory.ts'
import type { DataPaths, PluginContext, PluginRpc } from '../context.ts'
import type { Settings } from '../core-flags.ts'
import { SubmitTransaction } from '../events.ts'
import type { NodeAccess } from '../node-access.ts'
import type { AnyPlugin, FollowerPosition, PluginStatus } from '../plugin.ts'
import type { Follower } from '../storage.ts'
import type { Exchange } from './exchange.ts'
import { type FollowerDeps, follow } from './follower.ts'
import { Scope } from './scope.ts'
import { createScopedBus } from './scoped-bus.ts'
import { scopeNodeAccess } from './scoped-node.ts'
import { PluginDatabase } from './store.ts'

/** One life of a plugin, in either placement. A restart is a new run. */
export interface Run {
  readonly pid?: number | undefined
  ready(): Promise<void>
  start(): Promise<void>
  stop(): Promise<void>
  /** For a run that did not stop in time. */
  abandon(): Promise<void>
}

/** What a run tells its host. */
export interface RunObserver {
  failed(error: unknown): void
  wantsStart(): Promise<void>
  followed(follower: string, position: FollowerPosition): void
}

/** The node as seen from the process that a plugin runs in. */
export interface Surroundings {
  readonly env: Environment
  readonly settings: Settings
  /** The names of the settings that the user gave. */
  readonly given: readonly string[]
  readonly paths: DataPaths | undefined
  readonly chain: ChainReader
  readonly exchange: Exchange
  readonly rpc: PluginRpc
  readonly node: NodeAccess | undefined
}

/** Runs a plugin's hooks in this process, which is the node's or the plugin's own. */
export function runHere(plugin: AnyPlugin, surroundings: Surroundings, observer: RunObserver): Run {
  const { name } = plugin
  const { env, settings, given, paths, chain, exchange, rpc } = surroundings
  const scope = new Scope(env.clock, observer.failed)
  const bus = createScopedBus(exchange, scope, env, name)
  const node = surroundings.node && scopeNodeAccess(surroundings.node, scope)
  const database = new PluginDatabase(() =>
    paths ? openLmdb(join(paths.plugins, name, 'store')) : createMemoryDatabase(),
  )
  const cleanUps: (() => unknown)[] = []
  const followers = new Set<string>()
  let status: PluginStatus = 'READY'

  async function cleanUp(work: () => unknown): Promise<void> {
    try {
      await work()
    } catch (error) {
      env.log.warn('Plugin failed to clean up', { error })
    }
  }

  function startFollower<Prepared>(follower: Follower<Prepared>): void {
    const id = follower.name ?? 'default'
    if (followers.has(id)) throw new KeelsonError('BAD_FOLLOWER', 'each follower of a plugin needs a name of its own')
    followers.add(id)
    const deps: FollowerDeps = {
      chain,
      cursors: database.cursors,
      log: env.log,
      on: ({ event }, listener) => scope.own(exchange.subscribe(event, (block) => listener(block as BlockId))),
      onProgress: (position) => observer.followed(id, position),
    }
    scope.tasks.spawn('follow', (signal) => follow(follower, deps, signal))
  }

  const context: PluginContext = {
    ...env,
    name,
    get status() {
      return status
    },
    settings,
    isSet: (setting) => given.includes(setting),
    paths,
    chain,
    bus,
    rpc: {
      add: (method, handler, options) => scope.own(rpc.add(method, handler, options)),
      addSubscription: (family, topic, handler) => scope.own(rpc.addSubscription(family, topic, handler)),
      call: rpc.call,
    },
    store: database.data,
    signal: scope.signal,
    tasks: scope.tasks,
    get node() {
      if (node) return node
      throw new KeelsonError(
        'IN_PROCESS_ONLY',
        "context.node is only for plugins in the node's process; drop `isolated`",
      )
    },
    follow: startFollower,
    submitTransaction: (raw) => bus.request(SubmitTransaction, raw),
    // A start that was overtaken by a stop may still be setting things up.
    onStop: (work) => void (status === 'STOPPED' ? cleanUp(work) : cleanUps.push(work)),
    start: observer.wantsStart,
  }
  // So that spreading the context, as an `Environment`, does not throw in an isolated plugin.
  Object.defineProperty(context, 'node', { enumerable: node !== undefined })

  return {
    ready: async () => void (await plugin.ready?.(context)),
    async start() {
      await plugin.start?.(context)
      if (status === 'READY') status = 'STARTED'
    },
    async stop() {
      const hadStarted = status === 'STARTED'
      status = 'STOPPED'
      const tasksEnded = scope.close()
      if (hadStarted) await cleanUp(() => plugin.stop?.(context))
      for (const work of cleanUps.reverse()) await cleanUp(work)
      await tasksEnded
      await database.close()
    },
    abandon: () => database.close(),
  }
}
