import { HOUR_MS, MINUTE_MS, SECOND_MS } from './units.ts'

/** Go takes both the micro sign and the Greek mu. */
const UNIT_MS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: SECOND_MS,
  m: MINUTE_MS,
  h: HOUR_MS,
}
const PART = /(?:^\+)?(\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})(ns|[uµμ]s|ms|s|m|h)/g

/**
 * Reads a duration as geth's flags and options write it. Undefined for anything else.
 * @example parseDurationMs('1m30s') // 90000
 */
export function parseDurationMs(text: string): number | undefined {
  if (text === '0') return 0
  if (text === '' || text.replace(PART, '') !== '') return undefined
  return [...text.matchAll(PART)].reduce((sum, [, count, unit = '']) => sum + Number(count) * (UNIT_MS[unit] ?? 0), 0)
}

/** @example formatDuration(75_000) // '1m15s' */
export function formatDuration(ms: number): string {
  const seconds = Math.round(ms / SECOND_MS)
  if (seconds < 60) return `${(ms / SECOND_MS).toFixed(1)}s`
  const minutes = Math.floor(seconds / 60)
  return minutes < 60 ? `${minutes}m${seconds % 60}s` : `${Math.floor(minutes / 60)}h${minutes % 60}m`
}
