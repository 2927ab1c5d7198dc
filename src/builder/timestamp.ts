import type { HeaderFields } from '../primitives/header.ts'
import type { Clock } from '../runtime/clock.ts'
import { SECOND_MS } from '../runtime/units.ts'

/** The time now, or the earliest that the block after `parent` may have if that is later. */
export function nextTimestamp(parent: HeaderFields, clock: Clock, minGapSeconds = 1): bigint {
  const earliest = parent.timestamp + BigInt(minGapSeconds)
  const now = BigInt(Math.floor(clock.now() / SECOND_MS))
  return now > earliest ? now : earliest
}
