import type { Caller, MethodOptions } from '../../rpc/types.ts'
import type { LogFields } from '../../runtime/log.ts'
import type { Labels, MetricOptions } from '../../runtime/metrics.ts'
import type { WireError } from '../../runtime/wire-error.ts'
import type { DataPaths } from '../context.ts'
import type { Settings } from '../core-flags.ts'
import type { FollowerPosition } from '../plugin.ts'

/** The pipe that nobody writes to. It closes when the node dies, however it dies. */
export const LIFELINE_FD = 4

export type LogLevel = 'error' | 'warn' | 'info' | 'debug'

export type MetricDefinition =
  | { readonly kind: 'counter' | 'gauge'; readonly options: MetricOptions }
  | { readonly kind: 'histogram'; readonly options: MetricOptions & { buckets: readonly number[] } }

/** Something that the plugin has added to the node. The plugin's process numbers them. */
export type Registration =
  | { readonly kind: 'listener'; readonly event: string }
  | { readonly kind: 'answerer'; readonly request: string }
  | { readonly kind: 'method'; readonly method: string; readonly options: MethodOptions | undefined }
  | { readonly kind: 'subscription'; readonly family: string; readonly name: string }

export interface Launch {
  readonly module: string
  readonly settings: Settings
  readonly given: readonly string[]
  readonly paths: DataPaths
}

/** What the node offers to an isolated plugin's process. */
export type NodeSide = {
  readonly notices: {
    register(id: number, registration: Registration): void
    unregister(id: number): void
    publish(event: string, payload: unknown): void
    notify(subscriber: number, result: unknown): void
    log(level: LogLevel, message: string, fields: LogFields): void
    defineMetric(definition: MetricDefinition): void
    measure(name: string, value: number, labels: Labels | undefined): void
    followed(follower: string, position: FollowerPosition): void
    failed(error: WireError): void
  }
  readonly calls: {
    ask(signal: AbortSignal, request: string, input: unknown): unknown
    callRpc(signal: AbortSignal, method: string, params: readonly unknown[] | undefined): unknown
    start(signal: AbortSignal): unknown
  }
}

/** What that process offers to the node. */
export type PluginSide = {
  readonly notices: {
    publish(event: string, payload: unknown): void
    /** Whether any other process subscribes to the event. */
    wanted(event: string, wanted: boolean): void
    endSubscription(subscriber: number): void
  }
  readonly calls: {
    launch(signal: AbortSignal, launch: Launch): unknown
    hook(signal: AbortSignal, hook: 'ready' | 'start' | 'stop'): unknown
    ping(signal: AbortSignal): unknown
    answer(signal: AbortSignal, id: number, input: unknown): unknown
    callMethod(signal: AbortSignal, id: number, params: readonly unknown[], caller: Caller): unknown
    subscribe(signal: AbortSignal, id: number, params: readonly unknown[], caller: Caller, subscriber: number): unknown
  }
}
