import type { Clock } from '../../runtime/clock.ts'
import type { Stall } from '../../runtime/stall.ts'
import { SECOND_MS } from '../../runtime/units.ts'

/** Outlasts a busy spell of an isolated plugin. The report of one that has stopped ends after this. */
const REPORT_LIFE_MS = 5 * SECOND_MS
const MAX_STALLS_IN_REPORT = 16
const MAX_TEXT_CHARS = 1024
const REASON = /^[a-z][a-z0-9_]{0,63}$/

/** A plugin in JavaScript may give anything. */
function isWellFormed(stall: Partial<Stall> | undefined): boolean {
  const { reason, why, remedy } = stall ?? {}
  return typeof reason === 'string' && REASON.test(reason) && typeof why === 'string' && typeof remedy === 'string'
}

function bounded(stall: Stall, source: string): Stall {
  if (isWellFormed(stall)) {
    return { ...stall, why: stall.why.slice(0, MAX_TEXT_CHARS), remedy: stall.remedy.slice(0, MAX_TEXT_CHARS) }
  }
  const remedy = `give each stall a why, a remedy and a reason that matches ${REASON}`
  return { reason: 'bad_report', why: `the check ${source} reports a stall in the wrong form`, remedy }
}

/** The latest word of each check that plugins have added. */
export class Reports {
  private readonly bySource = new Map<string, { stalls: readonly Stall[]; atMs: number }>()
  private readonly clock: Clock

  constructor(clock: Clock) {
    this.clock = clock
  }

  take(source: string, told: readonly Stall[]): void {
    const stalls = Array.from(told.slice(0, MAX_STALLS_IN_REPORT), (stall) => bounded(stall, source))
    this.bySource.set(source, { stalls, atMs: this.clock.monotonic() })
  }

  current(): Stall[] {
    for (const [source, { atMs }] of this.bySource) {
      if (this.clock.monotonic() - atMs > REPORT_LIFE_MS) this.bySource.delete(source)
    }
    return [...this.bySource.values()].flatMap(({ stalls }) => stalls)
  }
}
