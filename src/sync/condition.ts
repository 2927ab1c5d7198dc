import { abortable } from '../runtime/abortable.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'

/** Lets tasks wait for shared state to change. */
export class Condition {
  private changed: Deferred<void> | undefined

  notify(): void {
    this.changed?.resolve()
    this.changed = undefined
  }

  /** Tests again after each `notify`. Rejects with the signal's reason. */
  async until(holds: () => boolean, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    while (!holds()) {
      this.changed ??= deferred()
      await abortable(this.changed.promise, signal)
    }
  }
}
