import { parseDurationMs } from '../../runtime/duration.ts'
import { HOUR_MS } from '../../runtime/units.ts'
import { asBoolean, asCount, asString, BadValue, objectOf, oneOf, optional } from '../params.ts'

/** A trace holds a thread even after its caller has gone. A longer timeout is cut down to this. */
const MAX_TIMEOUT_MS = HOUR_MS

const flag = optional(asBoolean, false)

const asTracerConfig = objectOf({
  onlyTopCall: flag,
  withLog: flag,
  diffMode: flag,
  disableCode: flag,
  disableStorage: flag,
  includeEmpty: flag,
})

function asDurationMs(value: unknown): number {
  const durationMs = parseDurationMs(asString(value))
  if (durationMs === undefined) throw new BadValue('expected a duration, such as "10s"')
  return Math.min(durationMs, MAX_TIMEOUT_MS)
}

const asFields = objectOf({
  /** The struct tracer has no name. */
  tracer: optional(oneOf('', 'callTracer', 'prestateTracer'), ''),
  tracerConfig: (value) => asTracerConfig(value ?? {}),
  timeout: optional(asDurationMs),
  enableMemory: flag,
  disableStack: flag,
  disableStorage: flag,
  enableReturnData: flag,
  /** The struct tracer stops after this many bytes. */
  limit: optional(asCount, 0),
})

export type TraceOptions = ReturnType<typeof asFields>

export const asTraceOptions = (value: unknown): TraceOptions => asFields(value ?? {})
