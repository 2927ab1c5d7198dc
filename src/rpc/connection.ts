import { setMaxListeners } from 'node:events'
import { toHex } from '../primitives/bytes.ts'
import type { Environment } from '../runtime/environment.ts'
import { UsualTime } from '../runtime/fair-queue.ts'
import type { Histogram } from '../runtime/metrics.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { type Admission, answerInTurn } from './admission.ts'
import { answer } from './envelope.ts'
import { RpcCode, RpcError, toRpcError } from './errors.ts'
import type { FlightMemory } from './flight-memory.ts'
import { JsonText } from './json-text.ts'
import { Outbox } from './outbox.ts'
import { createSubscriber } from './subscription.ts'
import type { Turns } from './turns.ts'
import type { Caller, ConnectionOptions, RpcCall, RpcConnection, RpcHandler, SubscriptionHandler } from './types.ts'

/** Far more than a client library opens, and it bounds what one socket can make each block cost. */
export const MAX_SUBSCRIPTIONS = 1024
/** Each block costs the main thread a moment for every one. */
export const MAX_NODE_SUBSCRIPTIONS = 32_768
const SUBSCRIPTION_ID_BYTES = 16
const SUBSCRIPTION_METHOD = /^([^_]+)_(un)?subscribe$/

export interface Method {
  readonly family: string
  readonly handler: RpcHandler
  readonly authenticated: boolean
  readonly usual: UsualTime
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
  readonly turns: Turns
  readonly memory: FlightMemory
  readonly env: Environment
}

const CLOSED = new RpcError(RpcCode.unavailable, 'the connection is closed')
/** For subscribing, and for names that are no method's. */
const OTHER_TIME = new UsualTime()

/** The node's own code, and its consensus client on the authenticated port, wait for nobody and are never refused. */
const isPrivileged = ({ transport, authenticated }: Caller): boolean => authenticated && transport !== 'ipc'

/** Things to do once the caller has its reply. */
type AfterReply = (() => void)[]

/** Makes its signal on demand: most calls never look at it, and an HTTP connection lasts for one request. */
class LazyCall implements RpcCall {
  readonly transport: Caller['transport']
  readonly authenticated: boolean
  readonly client: RpcCall['client']
  readonly holding: RpcCall['holding']
  #controller: AbortController | undefined
  #ended = false

  constructor({ transport, authenticated }: Caller, admission: Admission | undefined) {
    this.client = admission?.client
    this.holding = admission?.holding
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
    this.#controller?.abort(CLOSED)
  }
}

export class Connection implements RpcConnection {
  private readonly directory: Directory
  private readonly options: ConnectionOptions
  private readonly caller: LazyCall
  private readonly subscriptions = new Map<string, AbortController>()
  private readonly admission: Admission | undefined
  private readonly outbox: Outbox | undefined
  readonly holding: ReturnType<FlightMemory['open']> | undefined

  constructor(directory: Directory, options: ConnectionOptions) {
    this.directory = directory
    this.options = options
    if (!isPrivileged(options)) {
      const { turns, memory, methods, env } = directory
      const { client = {}, send, drop } = options
      const holding = memory.open(drop ?? (() => this.close()))
      this.holding = holding
      this.admission = { turns, client, holding, usualTimeOf: (name) => methods.get(name)?.usual ?? OTHER_TIME }
      this.outbox = send && drop && new Outbox({ turns, client, holding, clock: env.clock, send, drop })
    }
    this.caller = new LazyCall(options, this.admission)
  }

  async call(method: string, params: readonly unknown[] = []): Promise<unknown> {
    const afterReply: AfterReply = []
    const result = await this.dispatch(method, params, afterReply)
    for (const release of afterReply) setImmediate(release)
    return result instanceof JsonText ? JSON.parse(result.text) : result
  }

  async handle(request: string, reply: (response: string | undefined) => void): Promise<void> {
    const afterReply: AfterReply = []
    const dispatch = (method: string, params: readonly unknown[]) => this.dispatch(method, params, afterReply)
    // A consensus client may use the IPC socket too.
    const admission = this.caller.authenticated && request.includes('"engine_') ? undefined : this.admission
    reply(await (admission ? answerInTurn(request, dispatch, admission) : answer(request, dispatch)))
    for (const release of afterReply) release()
  }

  close(): void {
    this.caller.end()
    for (const subscription of this.subscriptions.values()) subscription.abort()
    this.outbox?.close()
    this.holding?.close()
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
    const { notify: send } = this.options
    if (!send) throw new RpcError(RpcCode.methodNotFound, 'notifications not supported; use WebSocket or IPC')
    if (typeof name !== 'string') {
      throw new RpcError(RpcCode.invalidParams, 'invalid argument 0: expected the name of a subscription')
    }
    const topic = this.directory.topics.get(`${family}_${name}`)
    if (!topic) throw new RpcError(RpcCode.methodNotFound, `no "${name}" subscription in ${family} namespace`)
    if (this.subscriptions.size >= MAX_SUBSCRIPTIONS) {
      throw new RpcError(RpcCode.limitExceeded, `a connection may have at most ${MAX_SUBSCRIPTIONS} subscriptions`)
    }
    const open = [...this.directory.topics.values()].reduce((sum, { open }) => sum + open.size, 0)
    if (this.admission && open >= MAX_NODE_SUBSCRIPTIONS) {
      throw new RpcError(RpcCode.limitExceeded, `the node has its limit of ${MAX_NODE_SUBSCRIPTIONS} subscriptions`)
    }

    const subscription = toHex(this.directory.env.random.bytes(SUBSCRIPTION_ID_BYTES))
    const controller = this.track(subscription, topic)
    const route = { send, outbox: this.outbox }
    const { subscriber, release } = createSubscriber(this.options, family, subscription, controller, route)
    try {
      await topic.handler(params, subscriber)
    } catch (error) {
      controller.abort()
      throw toRpcError(error)
    }
    afterReply.push(release)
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
