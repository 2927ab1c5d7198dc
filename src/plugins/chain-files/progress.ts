import type { CommandContext } from '../../plugin/index.ts'
import { formatDuration } from '../../runtime/duration.ts'
import { SECOND_MS } from '../../runtime/units.ts'

const REDRAW_PERIOD_MS = 100
/** Where there is no terminal, as often as geth reports. */
const LOG_PERIOD_MS = 8 * SECOND_MS
const BAR_COLUMNS = 24
const INFO_VERBOSITY = 3
const CLEAR_LINE = '\r\x1b[K'

interface Surroundings extends Pick<CommandContext, 'clock' | 'log' | 'settings'> {
  readonly stderr?: NodeJS.WriteStream | undefined
}

export interface Progress {
  /** `done` runs from 0 to 1, and stays at 0 if the size of the work is unknown. */
  update(done: number, figures: Readonly<Record<string, string | number>>): void
  /** Call it before anything else is printed. */
  clear(): void
}

/** A bar on a terminal, and an occasional log line anywhere else. */
export function createProgress({ clock, log, stderr, settings }: Surroundings, title: string): Progress {
  const hasBar = stderr?.isTTY && settings['log.format'] === 'terminal' && settings.verbosity >= INFO_VERBOSITY
  const startMs = clock.monotonic()
  let dueMs = startMs + (hasBar ? 0 : LOG_PERIOD_MS)
  return {
    update(done, figures) {
      const nowMs = clock.monotonic()
      if (nowMs < dueMs) return
      dueMs = nowMs + (hasBar ? REDRAW_PERIOD_MS : LOG_PERIOD_MS)
      const percent = `${Math.floor(100 * done)}%`
      const all = { ...figures, ...(done > 0 && { left: formatDuration(((nowMs - startMs) * (1 - done)) / done) }) }
      if (!hasBar) return log.info(title, { done: percent, ...all })
      const bar = '█'.repeat(Math.round(done * BAR_COLUMNS)).padEnd(BAR_COLUMNS, '░')
      const line = [title, bar, percent, ...Object.entries(all).map((pair) => pair.join(' '))].join('  ')
      // A line that wrapped could not be redrawn.
      stderr.write(CLEAR_LINE + line.slice(0, stderr.columns ? stderr.columns - 1 : undefined))
    },
    clear: () => void (hasBar && stderr.write(CLEAR_LINE)),
  }
}
