import type { Client } from '../runtime/fair-queue.ts'
import type { Unsubscribe } from '../runtime/feed.ts'

export interface Caller {
  readonly transport: 'http' | 'ws' | 'ipc' | 'in-process'
  /** The caller showed the JWT secret, or is the node's owner: on the IPC socket or in its process. */
  readonly authenticated: boolean
}

/** A connection's part of the memory that all requests and replies in flight share. Closing the connection releases it. */
export interface Holding {
  readonly isClosed: boolean
  /** Since when the node has waited for the client to send or read what is held, by the monotonic clock. */
  stalledSinceMs: number | undefined
  /** False, with nothing taken, if there is no room. */
  take(bytes: number): boolean
  /** For what is held already, whatever the room. */
  add(bytes: number): void
  release(bytes: number): void
}

export interface RpcCall extends Caller {
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal
  /** Give it to a job that is run for this call, so that callers take fair turns. */
  readonly client?: Client | undefined
  /** For a method that gathers a large reply bit by bit. */
  readonly holding?: Holding | undefined
}

/** Returns JSON data; `undefined` is sent as null. Throw an `RpcError` to choose the code. */
export type RpcHandler = (params: readonly unknown[], call: RpcCall) => unknown

export interface RpcSubscriber extends Caller {
  /** Aborts when the subscription ends. */
  readonly signal: AbortSignal
  notify(result: unknown): void
}

/** Sets a subscription up, or throws to refuse it. `params` are those after its name. */
export type SubscriptionHandler = (params: readonly unknown[], subscriber: RpcSubscriber) => unknown

export interface MethodOptions {
  /** Hidden from callers who are not authenticated, as the Engine API is. */
  readonly authenticated?: boolean | undefined
}

export interface RpcRegistry {
  /**
   * Adds a method. Its family is the part of its name before the underscore.
   * @example rpc.add('hello_echo', ([text]) => text)
   */
  add(method: string, handler: RpcHandler, options?: MethodOptions): Unsubscribe
  /**
   * Adds `name` to what `FAMILY_subscribe` offers.
   * @example rpc.addSubscription('hello', 'ticks', (_, { notify, signal }) => startTicking(notify, signal))
   */
  addSubscription(family: string, name: string, handler: SubscriptionHandler): Unsubscribe
}

export interface RpcNotification {
  readonly jsonrpc: '2.0'
  /** `FAMILY_subscription`. */
  readonly method: string
  readonly params: { readonly subscription: string; readonly result: unknown }
}

export interface ConnectionOptions extends Caller {
  /** The families served. All of them when undefined. */
  readonly families?: readonly string[] | undefined
  /** Without it, subscriptions are refused. */
  readonly notify?: ((notification: RpcNotification) => void) | undefined
  /** Takes notifications as text, and resolves when they have been sent. With `drop`, it lets them wait their turn. */
  readonly send?: ((texts: readonly string[]) => Promise<void>) | undefined
  /** Ends the connection, which is too slow or holds too much. */
  readonly drop?: ((reason: string) => void) | undefined
  /** Who takes turns with other callers. By default, this connection. */
  readonly client?: Client | undefined
}

/** One caller: a socket, or one HTTP request. */
export interface RpcConnection {
  /** Its transport counts here what it holds of requests and replies. A consensus client's has none. */
  readonly holding?: Holding | undefined
  /** Rejects with an `RpcError`. */
  call(method: string, params?: readonly unknown[]): Promise<unknown>
  /**
   * Answers the text of a JSON-RPC request or batch. It never rejects. `reply` is called once, before any
   * notification of a subscription that the request made, and with undefined if nothing is to be sent.
   */
  handle(request: string, reply: (response: string | undefined) => void): Promise<void>
  /** Aborts its calls and ends its subscriptions. */
  close(): void
}

/** What a transport needs. */
export interface RpcDispatcher {
  connect(options: ConnectionOptions): RpcConnection
  /** The families that have a method or a subscription now, sorted. */
  families(): string[]
  /** The methods that there are now, sorted. */
  methods(): string[]
}
