import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Environment } from '../../runtime/environment.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Bus, RequestOptions } from '../bus.ts'
import { Backlog } from './backlog.ts'
import type { Answerer, Exchange } from './exchange.ts'
import type { Scope } from './scope.ts'

const DEFAULT_TIMEOUT_MS = 10 * SECOND_MS
/** Requests that one plugin may have unanswered. */
const MAX_OPEN_REQUESTS = 16_384
/** Events delivered before sockets and timers get a turn. */
const EVENTS_PER_TURN = 1024
const DROP_WARNING_PERIOD_MS = 10 * SECOND_MS

/** Counts every dropped message, and warns now and then. */
export function dropReporter({ clock, log, metrics }: Environment, plugin: string): (count: number) => void {
  let nextWarningMs = 0
  return (count) => {
    metrics
      .counter({ name: 'bus_dropped_total', help: 'Messages lost to a slow subscriber', labels: ['plugin'] })
      .add(count, { plugin })
    if (clock.monotonic() < nextWarningMs) return
    nextWarningMs = clock.monotonic() + DROP_WARNING_PERIOD_MS
    log.warn('Events are coming faster than they are handled, so the oldest were dropped', { count })
  }
}

/** Hands items to `consume` one at a time, never while its producer is running. */
function createMailbox<Item>(scope: Scope, onDrop: (count: number) => void, consume: (item: Item) => unknown) {
  const backlog = new Backlog<Item>(onDrop)
  let draining = false
  async function drain(): Promise<void> {
    for (let count = 1; backlog.length > 0 && !scope.signal.aborted; count++) {
      try {
        const pending = consume(backlog.shift() as Item)
        if (pending instanceof Promise) await pending
      } catch (error) {
        scope.fail(error)
      }
      if (count % EVENTS_PER_TURN === 0) await nextTurn()
    }
    draining = false
  }
  return (item: Item, bytes: number): void => {
    backlog.push(item, bytes)
    if (draining) return
    draining = true
    queueMicrotask(drain)
  }
}

/** One plugin's view of the bus. */
export function createScopedBus(exchange: Exchange, scope: Scope, env: Environment, plugin: string): Bus {
  const onDrop = dropReporter(env, plugin)
  // One inbox keeps events of different kinds in order.
  const inbox = createMailbox<() => void>(scope, onDrop, (deliver) => deliver())
  let openRequests = 0

  function listen(event: string, listener: (payload: unknown) => unknown) {
    let listening = true
    let unfinished: Promise<unknown> | undefined
    // Once a listener has shown that it is asynchronous, it gets a queue of its own and delays no other.
    const ownQueue = createMailbox<unknown>(scope, onDrop, async (payload) => {
      await unfinished
      if (listening) await listener(payload)
    })
    const unsubscribe = exchange.subscribe(event, (payload, bytes) => {
      inbox(() => {
        if (!listening) return
        if (unfinished) return ownQueue(payload, bytes)
        const result = listener(payload)
        if (result instanceof Promise) unfinished = result.catch((error) => scope.fail(error))
      }, bytes)
    })
    return scope.own(() => {
      listening = false
      unsubscribe()
    })
  }

  function ask(request: string, input: unknown, { timeoutMs = DEFAULT_TIMEOUT_MS, signal }: RequestOptions = {}) {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      scope.signal.throwIfAborted()
      if (openRequests >= MAX_OPEN_REQUESTS) {
        throw new KeelsonError('BUSY', `${MAX_OPEN_REQUESTS} requests are unanswered; wait for some`)
      }
      openRequests++
      const controller = new AbortController()
      let answered = false
      const giveUp = (reason: unknown): void => {
        reject(reason)
        controller.abort(reason)
      }
      const cancel = (): void => {
        giveUp(signal?.reason)
        finish()
      }
      const timer = env.clock.after(timeoutMs, () => {
        giveUp(new KeelsonError('TIMEOUT', `"${request}" got no reply within ${timeoutMs} ms`))
        finish()
      })
      signal?.addEventListener('abort', cancel)
      const finish = scope.own(() => {
        openRequests--
        timer.cancel()
        signal?.removeEventListener('abort', cancel)
        if (!answered && scope.signal.aborted) giveUp(scope.signal.reason)
      })
      const settle = (deliver: (outcome: unknown) => void) => (outcome: unknown) => {
        answered = true
        finish()
        deliver(outcome)
      }
      exchange.ask(request, input, controller.signal).then(settle(resolve), settle(reject))
    })
  }

  return {
    emit: ({ event }, payload) => exchange.publish(event, payload),
    on: ({ event }, listener) => listen(event, listener as (payload: unknown) => unknown),
    request: ({ request }, input, options) => ask(request, input, options) as Promise<never>,
    answer: ({ request }, answerer) => scope.own(exchange.answer(request, answerer as Answerer)),
  }
}
