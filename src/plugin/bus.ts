import type { Unsubscribe } from '../runtime/feed.ts'

declare const carries: unique symbol

/** Known by its name in every process. Payloads are plain data: objects, arrays, maps, bigints and buffers. */
export interface BusEvent<Payload> {
  readonly event: string
  readonly [carries]?: Payload
}

export interface BusRequest<Input, Output> {
  readonly request: string
  readonly [carries]?: [Input, Output]
}

/** @example const Greeted = defineEvent<{ name: string }>('hello.greeted') */
export function defineEvent<Payload = void>(name: string): BusEvent<Payload> {
  return { event: name }
}

/** @example const Greet = defineRequest<{ name: string }, string>('hello.greet') */
export function defineRequest<Input, Output>(name: string): BusRequest<Input, Output> {
  return { request: name }
}

export interface RequestOptions {
  /** 10 s by default. */
  readonly timeoutMs?: number | undefined
  readonly signal?: AbortSignal | undefined
}

/** The same in every process. Treat what you send and receive as read-only. */
export interface Bus {
  /** Never waits. Listeners run later. */
  emit<Payload>(event: BusEvent<Payload>, payload: Payload): void
  /**
   * Events arrive in order, each after the promise of the one before has settled. A listener that falls too far
   * behind loses the oldest, and the log says so. A listener that throws fails its plugin.
   */
  on<Payload>(event: BusEvent<Payload>, listener: (payload: Payload) => unknown): Unsubscribe
  /** Rejects with the answerer's error, the signal's reason, or the code `NO_ANSWERER`, `TIMEOUT` or `BUSY`. */
  request<Input, Output>(request: BusRequest<Input, Output>, input: Input, options?: RequestOptions): Promise<Output>
  /** A request has one answerer. `signal` aborts when the asker cancels or times out. */
  answer<Input, Output>(
    request: BusRequest<Input, Output>,
    answerer: (input: Input, signal: AbortSignal) => Output | Promise<Output>,
  ): Unsubscribe
}
