import type { Clock } from '../../runtime/clock.ts'
import type { Unsubscribe } from '../../runtime/feed.ts'
import { TaskGroup } from '../../runtime/tasks.ts'

/** Owns what one run of a plugin has set up, so that stopping the plugin leaves nothing behind. */
export class Scope {
  readonly tasks: TaskGroup
  private readonly registrations = new Set<Unsubscribe>()
  private readonly onFailure: (error: unknown) => void

  constructor(clock: Clock, onFailure: (error: unknown) => void) {
    this.onFailure = onFailure
    this.tasks = new TaskGroup(clock, (_, error) => onFailure(error))
  }

  get signal(): AbortSignal {
    return this.tasks.signal
  }

  /** What is thrown after the stop is taken as its cancellation. */
  fail(error: unknown): void {
    if (!this.signal.aborted) this.onFailure(error)
  }

  own(unsubscribe: Unsubscribe): Unsubscribe {
    const release = (): void => {
      if (this.registrations.delete(release)) unsubscribe()
    }
    this.registrations.add(release)
    if (this.signal.aborted) release()
    return release
  }

  /** Aborts and unregisters everything at once. Resolves when the tasks have ended. */
  close(): Promise<void> {
    const ended = this.tasks.stop()
    for (const release of [...this.registrations].reverse()) release()
    return ended
  }
}
