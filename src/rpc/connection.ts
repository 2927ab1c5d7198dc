import { setMaxListeners } from 'node:events'
import { toHex } from '../primitives/bytes.ts'
import type { Environment } from '../runtime/environment.ts'
import type { Histogram } from '../runtime/metrics.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { answer } from './envelope.ts'
import { RpcCode, RpcError, toRpcError } from './errors.ts'
import { JsonText } from './json-text.ts'
import type { Caller, ConnectionOptions, RpcCall, RpcConnection, RpcHandler, SubscriptionHandler } from './types.ts'

/** Far more than a client library opens, and it bounds what one socket can make each block cost. */
export const MAX_SUBSCRIPTIONS = 1024
/** Notifications kept while the reply that names their subscription is still on its way. */
const MAX_HELD_NOTIFICATIONS = 10_000
const SUBSCRIPTION_ID_BYTES = 16
const SUBSCRIPTION_METHOD = /^([^_]+)_(un)?subscribe$/

export interface Method {
  readonly family: string
  readonly handler: RpcHandler
  readonly authenticated: boolean
}

export interface Topic {
  readonly family: string
  readonly handler: SubscriptionHandler
  readonly open: Set<AbortController>
}

export interface Directory {
  readonly methods: ReadonlyMap<string, Method>
  /** By `FAMILY_NAME`. */
  readonly topics: ReadonlyMap<string, Topic>
  readonly durations: Histogram
  readonly env: Environment
}

/** Things to do once the caller has its reply. */
type AfterReply = (() => void)[]

/** Makes its signal on demand: most calls never look at it, and an HTTP connection lasts for one request. */
class LazyCall implements RpcCall {
  readonly transport: Caller['transport']
  readonly authenticated: boolean
  #controller: AbortController | undefined
  #ended = false

  constructor({ transport, authenticated }: Caller) {
    this.transport = transport
    this.authenticated = authenticated
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      setMaxListeners(0, this.#controller.signal)
      if (this.#ended) this.end()
    }
    return this.#controller.signal
  }

  get ended(): boolean {
    return this.#ended
  }

  end(): void {
    this.#ended = true
    this.#controller?.abort(new RpcError(RpcCode.unavailable, 'the connection is closed'))
  }
}

export class Connection implements RpcConnection {
  private readonly directory: Directory
  private readonly options: ConnectionOptions
  private readonly caller: LazyCall
  private readonly subscriptions = new Map<string, AbortController>()

  constructor(directory: Directory, options: ConnectionOptions) {
    this.directory = directory
    this.options = options
    this.caller = new LazyCall(options)
  }

  async call(method: string, params: readonly unknown[] = []): Promise<unknown> {
    const afterReply: AfterReply = []
    const result = await this.dispatch(method, params, afterReply)
    for (const release of afterReply) setImmediate(release)
    return result instanceof JsonText ? JSON.parse(result.text) : result
  }

  async handle(request: string, reply: (response: string | undefined) => void): Promise<void> {
    const afterReply: AfterReply = []
    reply(await answer(request, (method, params) => this.dispatch(method, params, afterReply)))
    for (const release of afterReply) release()
  }

  close(): void {
    this.caller.end()
    for (const subscription of this.subscriptions.values()) subscription.abort()
  }

  private serves(family: string): boolean {
    return this.options.families?.includes(family) ?? true
  }

  private async dispatch(name: string, params: readonly unknown[], afterReply: AfterReply): Promise<unknown> {
    if (this.caller.ended) throw this.caller.signal.reason
    const method = this.directory.methods.get(name)
    if (method && this.serves(method.family) && (this.caller.authenticated || !method.authenticated)) {
      return this.invoke(name, method, params)
    }
    const [, family, un] = SUBSCRIPTION_METHOD.exec(name) ?? []
    if (family && this.serves(family)) return un ? this.unsubscribe(params) : this.subscribe(family, params, afterReply)
    throw new RpcError(RpcCode.methodNotFound, `the method ${name} does not exist/is not available`)
  }

  private async invoke(name: string, method: Method, params: readonly unknown[]): Promise<unknown> {
    const { durations, env } = this.directory
    const startMs = env.clock.monotonic()
    let outcome = 'ok'
    try {
      return (await method.handler(params, this.caller)) ?? null
    } catch (cause) {
      outcome = 'error'
      const error = toRpcError(cause)
      if (error.code === RpcCode.internalError) env.log.warn('RPC method failed', { method: name, error: cause })
      throw error
    } finally {
      durations.observe((env.clock.monotonic() - startMs) / SECOND_MS, { method: name, outcome })
    }
  }

  private async subscribe(family: string, [name, ...params]: readonly unknown[], afterReply: AfterReply) {
    const { notify: send, transport, authenticated } = this.options
    if (!send) throw new RpcError(RpcCode.methodNotFound, 'notifications not supported; use WebSocket or IPC')
    if (typeof name !== 'string') {
      throw new RpcError(RpcCode.invalidParams, 'invalid argument 0: expected the name of a subscription')
    }
    const topic = this.directory.topics.get(`${family}_${name}`)
    if (!topic) throw new RpcError(RpcCode.methodNotFound, `no "${name}" subscription in ${family} namespace`)
    if (this.subscriptions.size >= MAX_SUBSCRIPTIONS) {
      throw new RpcError(RpcCode.limitExceeded, `a connection may have at most ${MAX_SUBSCRIPTIONS} subscriptions`)
    }

    const subscription = toHex(this.directory.env.random.bytes(SUBSCRIPTION_ID_BYTES))
    const controller = this.track(subscription, topic)
    const { signal } = controller
    let held: unknown[] | undefined = []
    const notify = (result: unknown): void => {
      if (signal.aborted) return
      if (!held) send({ jsonrpc: '2.0', method: `${family}_subscription`, params: { subscription, result } })
      else if (held.push(result) > MAX_HELD_NOTIFICATIONS) controller.abort()
    }
    try {
      await topic.handler(params, { transport, authenticated, signal, notify })
    } catch (error) {
      controller.abort()
      throw toRpcError(error)
    }
    afterReply.push(() => {
      const early = held ?? []
      held = undefined
      for (const result of early) notify(result)
    })
    return subscription
  }

  private track(id: string, topic: Topic): AbortController {
    const controller = new AbortController()
    this.subscriptions.set(id, controller)
    topic.open.add(controller)
    controller.signal.addEventListener('abort', () => {
      this.subscriptions.delete(id)
      topic.open.delete(controller)
    })
    return controller
  }

  private unsubscribe([id]: readonly unknown[]): boolean {
    const subscription = typeof id === 'string' && this.subscriptions.get(id)
    if (!subscription) throw new RpcError(RpcCode.serverError, 'subscription not found')
    subscription.abort()
    return true
  }
}
