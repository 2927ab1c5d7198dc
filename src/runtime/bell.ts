import { abortable } from './abortable.ts'
import { deferred } from './deferred.ts'

/** Wakes one task when there may be work. A ring that comes while the task is busy is not lost. */
export class Bell {
  private rung = deferred()

  ring(): void {
    this.rung.resolve()
  }

  /** Resolves once it has rung since the last wait ended, or rejects with the signal's reason. */
  async wait(signal: AbortSignal): Promise<void> {
    const waited = this.rung
    try {
      await abortable(waited.promise, signal)
    } finally {
      // Settling it lets go of an aborted wait.
      waited.resolve()
      this.rung = deferred()
    }
  }
}
