import { defineService, type Services } from '../../plugin/services.ts'
import type { Stall } from '../../runtime/stall.ts'

export interface StandingStall extends Stall {
  /** On the monotonic clock. */
  readonly sinceMs: number
}

/** Offered by the plugin `stall-watch`. */
export const Stalls = defineService<{ current(): readonly StandingStall[] }>('stalls')

/** The stalls that stand, as they are given in JSON. */
export function shownStalls({ services }: { services: Services }): Pick<Stall, 'reason' | 'why' | 'remedy'>[] {
  return (services.find(Stalls)?.current() ?? []).map(({ reason, why, remedy }) => ({ reason, why, remedy }))
}
