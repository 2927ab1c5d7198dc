import type { Clock } from '../../runtime/clock.ts'
import { SECOND_MS } from '../../runtime/units.ts'

export interface Allowance {
  readonly perSecond: number
  readonly burst: number
}

/** A token bucket. Each call takes a token, and says whether there was one. */
export function rateLimit({ perSecond, burst }: Allowance, clock: Clock): () => boolean {
  let tokens = burst
  let filledAtMs = clock.monotonic()
  return () => {
    const nowMs = clock.monotonic()
    tokens = Math.min(burst, tokens + ((nowMs - filledAtMs) * perSecond) / SECOND_MS)
    filledAtMs = nowMs
    if (tokens < 1) return false
    tokens--
    return true
  }
}
