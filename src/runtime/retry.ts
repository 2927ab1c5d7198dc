import { sleep } from './clock.ts'
import type { Environment } from './environment.ts'
import { messageOf } from './errors.ts'
import { MINUTE_MS, SECOND_MS } from './units.ts'

/** An immediate retry would only repeat the fault. */
const RETRY_MS = 2 * SECOND_MS
const REPEAT_LOG_MS = MINUTE_MS

/** For work that a passing fault must not end. It logs a fault that persists once a minute. */
export class Retrier {
  private readonly env: Pick<Environment, 'clock' | 'log'>
  private readonly message: string
  private readonly onFault: ((error: unknown) => void) | undefined
  private nextLogMs = 0

  /** @param message for the log, such as `Could not seal a block` */
  constructor(env: Retrier['env'], message: string, onFault?: Retrier['onFault']) {
    this.env = env
    this.message = message
    this.onFault = onFault
  }

  /** Tries until the work succeeds. Rejects only once the signal has aborted. */
  async run<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    for (; ; await sleep(this.env.clock, RETRY_MS, signal)) {
      signal.throwIfAborted()
      try {
        return await work()
      } catch (error) {
        signal.throwIfAborted()
        this.report(error)
      }
    }
  }

  private report(error: unknown): void {
    const { clock, log } = this.env
    this.onFault?.(error)
    if (clock.monotonic() < this.nextLogMs) return
    this.nextLogMs = clock.monotonic() + REPEAT_LOG_MS
    log.error(this.message, { why: messageOf(error) })
  }
}
