import { KeelsonError } from '../runtime/errors.ts'
import type { Unsubscribe } from '../runtime/feed.ts'
import type { HeadPace, Stall } from '../runtime/stall.ts'
import { defineEvent } from './bus.ts'
import type { PluginContext } from './context.ts'

export type { HeadPace, Stall }

/** The stall watch asks once a second. */
export const StallsAsked = defineEvent<HeadPace>('stalls.asked')
/** Replaces what the same source said before. */
export const StallsTold = defineEvent<{ readonly source: string; readonly stalls: readonly Stall[] }>('stalls.told')

let checksAdded = 0

/**
 * Calls `check` once a second. What it returns is in the log, in `/ready` and in `keelson_stalled` until it no longer
 * does. It works in an isolated plugin too.
 * @example
 * reportStalls(context, (pace) =>
 *   pace === 'late' && !feed.isUp ? [{ reason: 'feed_down', why: 'the feed is down', remedy: 'restart it' }] : [],
 * )
 */
export function reportStalls(
  { name, bus }: Pick<PluginContext, 'name' | 'bus'>,
  check: (pace: HeadPace) => readonly Stall[],
): Unsubscribe {
  const source = `${name}/${checksAdded++}`
  let hadAny = false
  return bus.on(StallsAsked, (pace) => {
    const stalls = check(pace)
    if (!Array.isArray(stalls)) throw new KeelsonError('BAD_REPORT', 'a check for stalls must return an array at once')
    if (hadAny || stalls.length > 0) bus.emit(StallsTold, { source, stalls })
    hadAny = stalls.length > 0
  })
}
