import type { PluginContext } from '../../plugin/index.ts'
import { formatDuration } from '../../runtime/duration.ts'
import type { Gauge } from '../../runtime/metrics.ts'
import type { Stall } from '../../runtime/stall.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import type { StandingStall } from './service.ts'

type Context = Pick<PluginContext, 'chain' | 'clock' | 'log' | 'metrics'>

const REPEAT_MS = MINUTE_MS
/** For a stall that comes and goes. */
const MAX_WARNINGS_A_MINUTE = 3
/** Each is a series of the metric for as long as the node runs. Any more are counted as `other`. */
const MAX_REASONS = 64

/** Shows stalls, one for each reason: when one begins, now and then while it lasts, and when it ends. */
export class StallBoard {
  private readonly context: Context
  private readonly gauge: Gauge
  private readonly standing = new Map<string, StandingStall & { readonly wasLogged: boolean }>()
  /** When each reason was last logged, oldest first. */
  private readonly warnings = new Map<string, number[]>()

  constructor(context: Context) {
    this.context = context
    const help = '1 while the head is stopped for this reason'
    this.gauge = context.metrics.gauge({ name: 'stalled', help, labels: ['reason'] })
  }

  current(): StandingStall[] {
    return [...this.standing.values()]
  }

  /** Of two with one reason, the first is shown. */
  show(stalls: readonly Stall[]): void {
    const { chain, clock, log } = this.context
    const shown = new Set<string>()
    for (const stall of stalls) {
      const reason = this.warnings.has(stall.reason) || this.warnings.size < MAX_REASONS ? stall.reason : 'other'
      if (!shown.has(reason)) this.raise({ ...stall, reason })
      shown.add(reason)
    }
    for (const { reason, sinceMs, wasLogged } of this.standing.values()) {
      if (shown.has(reason)) continue
      this.standing.delete(reason)
      this.gauge.set(0, { reason })
      if (!wasLogged) continue
      const fields = { reason, head: chain.head().number, lasted: formatDuration(clock.monotonic() - sinceMs) }
      log.info(shown.size === 0 ? 'The stall is over' : 'The stall has lost one of its reasons', fields)
    }
  }

  private raise(stall: Stall): void {
    const { chain, clock, log } = this.context
    const { reason, why, remedy } = stall
    const nowMs = clock.monotonic()
    const before = this.standing.get(reason)
    const recent = (this.warnings.get(reason) ?? []).filter((atMs) => nowMs - atMs < REPEAT_MS)
    const isDue = before?.wasLogged ? recent.length === 0 : recent.length < MAX_WARNINGS_A_MINUTE
    this.warnings.set(reason, isDue ? [...recent, nowMs] : recent)
    const sinceMs = before?.sinceMs ?? nowMs
    this.standing.set(reason, { ...stall, sinceMs, wasLogged: isDue || before?.wasLogged === true })
    this.gauge.set(1, { reason })
    const lasted = before && { lasted: formatDuration(nowMs - sinceMs) }
    if (isDue) log.warn('The chain is stalled', { reason, head: chain.head().number, why, remedy, ...lasted })
  }
}
