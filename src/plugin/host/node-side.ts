import type { Caller, RpcSubscriber } from '../../rpc/types.ts'
import type { Unsubscribe } from '../../runtime/feed.ts'
import type { Labels, Metrics } from '../../runtime/metrics.ts'
import { fromWireError } from '../../runtime/wire-error.ts'
import type { Hub, Sink } from './exchange.ts'
import { Link, type Packet } from './link.ts'
import type { MetricDefinition, NodeSide, PluginSide, Registration } from './link-protocol.ts'
import type { RunObserver, Surroundings } from './run.ts'
import type { Scope } from './scope.ts'
import { dropReporter } from './scoped-bus.ts'

type Measure = (value: number, labels: Labels | undefined) => void

function createMetric(metrics: Metrics, { kind, options }: MetricDefinition): Measure {
  if (kind === 'histogram') return (value, labels) => metrics.histogram(options).observe(value, labels)
  if (kind === 'counter') return (value, labels) => metrics.counter(options).add(value, labels)
  return (value, labels) => metrics.gauge(options).set(value, labels)
}

const callerOf = ({ transport, authenticated }: Caller): Caller => ({ transport, authenticated })

export interface NodeSideDeps extends Pick<Surroundings, 'env' | 'rpc'> {
  readonly name: string
  readonly hub: Hub
  readonly scope: Scope
  readonly observer: RunObserver
  send(packet: Packet): void
}

/** Stands in for an isolated plugin in the node's process: what the plugin registers there is registered here. */
export function linkToPlugin({ name, env, rpc, hub, scope, observer, send }: NodeSideDeps): Link<PluginSide> {
  const registrations = new Map<number, Unsubscribe>()
  const sinks = new Map<string, Sink>()
  const subscribers = new Map<number, RpcSubscriber>()
  const measures = new Map<string, Measure>()
  let nextSubscriber = 0

  function forwardEvents(event: string): Unsubscribe {
    const sink: Sink = (payload) => link.offer('publish', event, payload)
    sinks.set(event, sink)
    return hub.subscribe(event, sink)
  }

  function forwardSubscription(id: number, params: readonly unknown[], subscriber: RpcSubscriber): Promise<unknown> {
    const number = nextSubscriber++
    subscribers.set(number, subscriber)
    subscriber.signal.addEventListener('abort', () => {
      subscribers.delete(number)
      link.tell('endSubscription', number)
    })
    return link.call('subscribe', subscriber.signal, id, params, callerOf(subscriber), number)
  }

  function install(id: number, registration: Registration): Unsubscribe {
    switch (registration.kind) {
      case 'listener':
        return forwardEvents(registration.event)
      case 'answerer':
        return hub.answer(registration.request, (input, signal) => link.call('answer', signal, id, input))
      case 'method':
        return rpc.add(
          registration.method,
          (params, call) => link.call('callMethod', call.signal, id, params, callerOf(call)),
          registration.options,
        )
      case 'subscription':
        return rpc.addSubscription(registration.family, registration.name, (params, subscriber) =>
          forwardSubscription(id, params, subscriber),
        )
    }
  }

  const offers: NodeSide = {
    notices: {
      register: (id, registration) => void registrations.set(id, scope.own(install(id, registration))),
      unregister(id) {
        registrations.get(id)?.()
        registrations.delete(id)
      },
      publish: (event, payload) => hub.publish(event, payload, sinks.get(event)),
      notify: (subscriber, result) => subscribers.get(subscriber)?.notify(result),
      log: (level, message, fields) => env.log[level](message, fields),
      defineMetric: (definition) => void measures.set(definition.options.name, createMetric(env.metrics, definition)),
      measure: (metric, value, labels) => measures.get(metric)?.(value, labels),
      followed: observer.followed,
      failed: (error) => scope.fail(fromWireError(error)),
    },
    calls: {
      ask: (signal, request, input) => hub.ask(request, input, signal),
      callRpc: (_, method, params) => rpc.call(method, params),
      start: () => observer.wantsStart(),
    },
  }
  const link: Link<PluginSide> = new Link({
    offers,
    send,
    onDrop: dropReporter(env, name),
    onError: (error) => scope.fail(error),
  })

  const wanted = new Set<string>()
  const shareInterest = (event: string): void => {
    const isWanted = hub.hasSubscriber(event, sinks.get(event))
    if (isWanted === wanted.has(event)) return
    if (isWanted) wanted.add(event)
    else wanted.delete(event)
    link.tell('wanted', event, isWanted)
  }
  for (const event of hub.events()) shareInterest(event)
  scope.own(hub.subscriptionChanges.subscribe(shareInterest))
  return link
}
