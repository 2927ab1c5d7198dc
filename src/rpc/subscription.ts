import type { Outbox, SharedResult } from './outbox.ts'
import type { Caller, RpcNotification, RpcSubscriber } from './types.ts'

/** Notifications kept while the reply that names their subscription is still on its way. */
const MAX_HELD_NOTIFICATIONS = 10_000

type Select = () => readonly SharedResult[]

interface Route {
  send(notification: RpcNotification): void
  readonly outbox: Outbox | undefined
}

const deliverers = new WeakMap<RpcSubscriber, (select: Select) => Promise<void> | undefined>()

/**
 * For results that many subscribers get: on a socket they are chosen and written later, in that client's turns. The
 * promise, if there is one, resolves once they are.
 */
export function notifyInTurn(subscriber: RpcSubscriber, select: Select): Promise<void> | undefined {
  const delivery = deliverers.get(subscriber)?.(select)
  if (!delivery) for (const { value } of select()) subscriber.notify(value)
  return delivery
}

/** Its notifications are held until `release` is called. */
export function createSubscriber(
  { transport, authenticated }: Caller,
  family: string,
  subscription: string,
  controller: AbortController,
  { send, outbox }: Route,
): { subscriber: RpcSubscriber; release(): void } {
  const { signal } = controller
  const method = `${family}_subscription`
  const prefix = `{"jsonrpc":"2.0","method":${JSON.stringify(method)},"params":{"subscription":"${subscription}","result":`
  let held: unknown[] | undefined = []
  function notify(result: unknown): void {
    if (signal.aborted) return
    if (!held) send({ jsonrpc: '2.0', method, params: { subscription, result } })
    else if (held.push(result) > MAX_HELD_NOTIFICATIONS) controller.abort()
  }
  const subscriber = { transport, authenticated, signal, notify }
  deliverers.set(subscriber, (select) => (held ? undefined : outbox?.add({ prefix, signal, select })))
  return {
    subscriber,
    release() {
      const early = held ?? []
      held = undefined
      for (const result of early) notify(result)
    },
  }
}
