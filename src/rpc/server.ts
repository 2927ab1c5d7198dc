import type { Environment } from '../runtime/environment.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { UsualTime } from '../runtime/fair-queue.ts'
import type { Unsubscribe } from '../runtime/feed.ts'
import { Connection, type Directory, type Method, type Topic } from './connection.ts'
import { FlightMemory } from './flight-memory.ts'
import { familyOf } from './method-name.ts'
import { Turns } from './turns.ts'
import type { RpcDispatcher, RpcRegistry } from './types.ts'

export interface RpcServer extends RpcRegistry, RpcDispatcher {}

const CALL_SECONDS_BUCKETS = [0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5]

function register<T>(table: Map<string, T>, name: string, entry: T): Unsubscribe {
  if (table.has(name)) throw new KeelsonError('RPC_NAME_TAKEN', `the RPC name "${name}" is taken; choose another`)
  table.set(name, entry)
  return () => void (table.get(name) === entry && table.delete(name))
}

/** The methods and subscriptions of one node, whichever transport asks for them. */
export function createRpcServer(env: Environment): RpcServer {
  const methods = new Map<string, Method>()
  const topics = new Map<string, Topic>()
  const durations = env.metrics.histogram({
    name: 'rpc_call_seconds',
    help: 'Time taken by JSON-RPC calls',
    labels: ['method', 'outcome'],
    buckets: CALL_SECONDS_BUCKETS,
  })
  const directory: Directory = {
    methods,
    topics,
    durations,
    turns: new Turns(),
    memory: new FlightMemory(env.clock),
    env,
  }
  return {
    add: (method, handler, options) =>
      register(methods, method, {
        family: familyOf(method),
        handler,
        authenticated: options?.authenticated ?? false,
        usual: new UsualTime(),
      }),
    addSubscription(family, name, handler) {
      const key = `${family}_${name}`
      const topic: Topic = { family: familyOf(key), handler, open: new Set() }
      const remove = register(topics, key, topic)
      return () => {
        remove()
        for (const subscription of topic.open) subscription.abort()
      }
    },
    connect: (options) => new Connection(directory, options),
    families: () => [...new Set([...methods.values(), ...topics.values()].map(({ family }) => family))].sort(),
    methods: () => [...methods.keys()].sort(),
  }
}
