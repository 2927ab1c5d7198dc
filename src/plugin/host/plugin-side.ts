import { inspect } from 'node:util'
import { openChainReader, type StoredChain } from '../../chain/reader.ts'
import { toRpcError } from '../../rpc/errors.ts'
import { familyOf } from '../../rpc/method-name.ts'
import type { RpcHandler, SubscriptionHandler } from '../../rpc/types.ts'
import { systemClock } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { expectDefined, KeelsonError } from '../../runtime/errors.ts'
import type { Unsubscribe } from '../../runtime/feed.ts'
import type { Log, LogFields } from '../../runtime/log.ts'
import type { Labels, Metrics } from '../../runtime/metrics.ts'
import { systemRandom } from '../../runtime/random.ts'
import { toWireError } from '../../runtime/wire-error.ts'
import type { PluginRpc } from '../context.ts'
import { type Answerer, type Exchange, Hub } from './exchange.ts'
import { speakingJson } from './json-rpc.ts'
import { Link, type Packet } from './link.ts'
import type { Launch, LogLevel, MetricDefinition, NodeSide, PluginSide, Registration } from './link-protocol.ts'
import { importPlugin } from './load.ts'
import { weighForProcess } from './plain-data.ts'
import { type Run, runHere } from './run.ts'
import { dropReporter } from './scoped-bus.ts'

/** Logging must not fail for what is in a field. */
function sendable(value: unknown): unknown {
  try {
    weighForProcess(value)
    return value
  } catch {
    return inspect(value)
  }
}

function remoteLog(link: Link<NodeSide>, bound: LogFields = {}): Log {
  const at = (level: LogLevel) => (message: string, fields?: LogFields) => {
    const entries = Object.entries({ ...bound, ...fields }).map(([key, value]) => [key, sendable(value)])
    link.offer('log', level, String(message), Object.fromEntries(entries))
  }
  const child = (fields: LogFields): Log => remoteLog(link, { ...bound, ...fields })
  return { error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug'), child }
}

function remoteMetrics(link: Link<NodeSide>): Metrics {
  const defined = new Set<string>()
  const define = (definition: MetricDefinition) => {
    const { name } = definition.options
    if (!defined.has(name)) link.tell('defineMetric', definition)
    defined.add(name)
    return (value = 1, labels?: Labels): void => link.offer('measure', name, value, labels)
  }
  return {
    counter: (options) => ({ add: define({ kind: 'counter', options }) }),
    gauge: (options) => ({ set: define({ kind: 'gauge', options }) }),
    histogram: (options) => ({ observe: define({ kind: 'histogram', options }) }),
  }
}

/** Gives a plugin in its own process the same surroundings as one in the node's. */
export function serveNode(send: (packet: Packet) => void) {
  const hub = new Hub()
  const wantedElsewhere = new Set<string>()
  const handlers = new Map<number, unknown>()
  const listening = new Map<string, Unsubscribe>()
  const subscriptions = new Map<number, AbortController>()
  let nextId = 0
  let chain: StoredChain | undefined
  let run: Run | undefined
  let onDrop: ((count: number) => void) | undefined

  function fail(error: unknown): void {
    link.tell('failed', { ...toWireError(error), data: undefined })
    link.flush()
  }

  function register(registration: Registration, handler?: unknown): Unsubscribe {
    const id = nextId++
    handlers.set(id, handler)
    link.tell('register', id, registration)
    return () => void (handlers.delete(id) && link.tell('unregister', id))
  }

  function handlerOf<Handler>(id: number): Handler {
    if (handlers.has(id)) return handlers.get(id) as Handler
    throw new KeelsonError('NO_ANSWERER', 'the plugin no longer answers this')
  }

  hub.subscriptionChanges.subscribe((event) => {
    if (!hub.hasSubscriber(event)) {
      listening.get(event)?.()
      listening.delete(event)
    } else if (!listening.has(event)) listening.set(event, register({ kind: 'listener', event }))
  })

  const exchange: Exchange = {
    publish(event, payload) {
      hub.publish(event, payload)
      if (wantedElsewhere.has(event)) link.offer('publish', event, payload)
    },
    subscribe: (event, sink) => hub.subscribe(event, sink),
    ask: (request, input, signal) => link.call('ask', signal, request, input),
    answer: (request, answerer) => register({ kind: 'answerer', request }, answerer),
  }

  const rpc: PluginRpc = {
    add(method, handler, options) {
      familyOf(method)
      return register({ kind: 'method', method, options }, handler)
    },
    addSubscription(family, name, handler) {
      familyOf(`${family}_${name}`)
      return register({ kind: 'subscription', family, name }, handler)
    },
    call: (method, params) =>
      link
        .call('callRpc', undefined, method, params)
        .catch((error) => Promise.reject(toRpcError(error))) as Promise<never>,
  }

  async function launch({ module, settings, given, paths }: Launch): Promise<void> {
    const plugin = await importPlugin(module)
    process.title = `keelson ${plugin.name}`
    const env: Environment = {
      clock: systemClock,
      random: systemRandom,
      log: remoteLog(link),
      metrics: remoteMetrics(link),
    }
    onDrop = dropReporter(env, plugin.name)
    chain = openChainReader(paths.chain)
    run = runHere(
      plugin,
      { env, settings, given, paths, chain, exchange, rpc: speakingJson(rpc), node: undefined },
      {
        failed: fail,
        wantsStart: async () => void (await link.call('start', undefined)),
        followed: (follower, position) => link.tell('followed', follower, position),
      },
    )
  }

  const offers: PluginSide = {
    notices: {
      publish: (event, payload) => hub.publish(event, payload),
      wanted: (event, wanted) => void (wanted ? wantedElsewhere.add(event) : wantedElsewhere.delete(event)),
      endSubscription(subscriber) {
        subscriptions.get(subscriber)?.abort()
        subscriptions.delete(subscriber)
      },
    },
    calls: {
      launch: (_, details) => launch(details),
      async hook(_, hook) {
        await expectDefined(run, 'the launched plugin')[hook]()
        if (hook !== 'stop') return
        // A read view left open by a dead process would stop the database from reusing its pages.
        const reader = chain
        chain = undefined
        await reader?.close()
      },
      ping: () => undefined,
      answer: (signal, id, input) => handlerOf<Answerer>(id)(input, signal),
      callMethod: (signal, id, params, caller) => handlerOf<RpcHandler>(id)(params, { ...caller, signal }),
      async subscribe(_, id, params, caller, subscriber) {
        const controller = new AbortController()
        subscriptions.set(subscriber, controller)
        const notify = (result: unknown): void => {
          if (controller.signal.aborted) return
          // To drop one would leave the subscriber a gap that it cannot see.
          link.refuseIfJammed()
          link.tell('notify', subscriber, result)
        }
        await handlerOf<SubscriptionHandler>(id)(params, { ...caller, signal: controller.signal, notify })
      },
    },
  }
  const link: Link<NodeSide> = new Link({ offers, send, onDrop: (count) => onDrop?.(count), onError: fail })

  return {
    fail,
    receive(packet: Packet): void {
      // What the node says may be about a block that it has only just committed.
      chain?.refresh()
      link.receive(packet)
    },
  }
}
