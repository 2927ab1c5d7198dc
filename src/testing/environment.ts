import type { Environment } from '../runtime/environment.ts'
import { type Log, type LogFields, silentLog } from '../runtime/log.ts'
import { noMetrics } from '../runtime/metrics.ts'
import { seededRandom } from '../runtime/random.ts'
import { SimulatedClock } from './simulated-clock.ts'

export interface SimulatedEnvironment extends Environment {
  readonly clock: SimulatedClock
}

/** Nodes of one simulation share a clock and have a seed each. */
export function simulatedEnvironment(seed: number | string = 0, clock = new SimulatedClock()): SimulatedEnvironment {
  return { clock, random: seededRandom(seed), log: silentLog, metrics: noMetrics }
}

export interface LogLine {
  readonly level: 'error' | 'warn' | 'info' | 'debug'
  readonly message: string
  readonly fields: LogFields
}

/** A log that appends to `lines`. */
export function recordingLog(lines: LogLine[], bound: LogFields = {}): Log {
  const at = (level: LogLine['level']) => (message: string, fields?: LogFields) =>
    void lines.push({ level, message, fields: { ...bound, ...fields } })
  return {
    error: at('error'),
    warn: at('warn'),
    info: at('info'),
    debug: at('debug'),
    child: (fields) => recordingLog(lines, { ...bound, ...fields }),
  }
}
