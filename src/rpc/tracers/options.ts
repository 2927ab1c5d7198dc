import { parseDurationMs } from '../../runtime/duration.ts'
import { HOUR_MS } from '../../runtime/units.ts'
import { asBoolean, asCount, asObject, asString, BadValue, objectOf, oneOf, optional, type Parser } from '../params.ts'

/** A trace holds a thread even after its caller has gone. A longer timeout is cut down to this. */
const MAX_TIMEOUT_MS = HOUR_MS

const flag = optional(asBoolean, false)

function asDurationMs(value: unknown): number {
  const durationMs = parseDurationMs(asString(value))
  if (durationMs === undefined) throw new BadValue('expected a duration, such as "10s"')
  return Math.min(durationMs, MAX_TIMEOUT_MS)
}

/** geth reads a negative limit as one that is passed already. */
const asLimit = (value: unknown): number => (Number.isInteger(value) ? (value as number) : asCount(value))

const asNamedTracer = oneOf('callTracer', 'prestateTracer')

const asFields = objectOf({
  /** The struct tracer has no name. */
  tracer: optional((value) => (value === '' ? value : asNamedTracer(value)), ''),
  timeout: optional(asDurationMs),
  enableMemory: flag,
  disableStack: flag,
  disableStorage: flag,
  enableReturnData: flag,
  /** The struct tracer stops after this many bytes. */
  limit: optional(asLimit, 0),
  /** A chain config, which geth uses only for the traces that it writes to files. */
  overrides: optional((value) => void asObject(value)),
})

const asCallConfig = objectOf({ onlyTopCall: flag, withLog: flag })
const asPrestateFields = objectOf({ diffMode: flag, disableCode: flag, disableStorage: flag, includeEmpty: flag })

export type CallTracerConfig = ReturnType<typeof asCallConfig>
export type PrestateTracerConfig = ReturnType<typeof asPrestateFields>
export type StructTracerConfig = Omit<ReturnType<typeof asFields>, 'tracer' | 'timeout' | 'overrides'>

function asPrestateConfig(value: unknown): PrestateTracerConfig {
  const config = asPrestateFields(value)
  if (config.diffMode && config.includeEmpty) throw new BadValue('cannot use diffMode with includeEmpty')
  return config
}

export type TraceOptions = { readonly timeout: number | undefined } & (
  | { readonly tracer: ''; readonly config: StructTracerConfig }
  | { readonly tracer: 'callTracer'; readonly config: CallTracerConfig }
  | { readonly tracer: 'prestateTracer'; readonly config: PrestateTracerConfig }
)

/** `tracerConfig` belongs to the tracer that is named: what another would read in it does not matter. */
export function asTraceOptions(value: unknown): TraceOptions {
  const { tracer, timeout, ...config } = asFields(value ?? null)
  const configOf = <T>(parse: Parser<T>): T =>
    objectOf({ tracerConfig: (member) => parse(member ?? null) })(value).tracerConfig
  if (tracer === 'callTracer') return { tracer, timeout, config: configOf(asCallConfig) }
  if (tracer === 'prestateTracer') return { tracer, timeout, config: configOf(asPrestateConfig) }
  return { tracer, timeout, config }
}
