import { codeOf, messageOf } from '../runtime/errors.ts'

/** Enough to show a pattern, and few enough to follow a change. */
const MAX_FAILURES = 32
const MAX_CAUSES_SHOWN = 3

const SYSTEM_ERRORS = new Map<unknown, string>([
  ['ECONNREFUSED', 'nothing listens at its address'],
  ['EHOSTUNREACH', 'its address is unreachable'],
  ['ENETUNREACH', 'its address is unreachable'],
])

/** The latest reasons why connections failed or ended. */
export class FailureLog {
  private readonly reasons: string[] = []

  record(cause: unknown): void {
    this.reasons.push(SYSTEM_ERRORS.get(codeOf(cause)) ?? messageOf(cause))
    if (this.reasons.length > MAX_FAILURES) this.reasons.shift()
  }

  /** One line, commonest reason first. Undefined if nothing has failed. */
  summary(): string | undefined {
    const { reasons } = this
    if (reasons.length <= 1) return reasons[0] && `the only connection so far failed: ${reasons[0]}`
    const counts = new Map<string, number>()
    for (const reason of reasons) counts.set(reason, (counts.get(reason) ?? 0) + 1)
    if (counts.size === 1) return `each of the last ${reasons.length} connections failed: ${reasons[0]}`
    const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, MAX_CAUSES_SHOWN)
    const causes = commonest.map(([reason, count]) => `${count} because ${reason}`)
    return `the last ${reasons.length} connections failed: ${causes.join('; ')}`
  }
}
