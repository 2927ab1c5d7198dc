import { setMaxListeners } from 'node:events'
import { type Clock, every, type Timer } from './clock.ts'
import { KeelsonError } from './errors.ts'

type Work = (signal: AbortSignal) => unknown

/** Owns a service's background tasks and timers: their failures reach one place, and `stop` ends them all. */
export class TaskGroup {
  private readonly controller = new AbortController()
  private readonly running = new Set<Promise<void>>()
  private readonly timers = new Set<Timer>()
  private readonly clock: Clock
  private readonly onFailure: (task: string, error: unknown) => void

  constructor(clock: Clock, onFailure: (task: string, error: unknown) => void) {
    this.clock = clock
    this.onFailure = onFailure
    setMaxListeners(0, this.controller.signal)
  }

  get signal(): AbortSignal {
    return this.controller.signal
  }

  /** Starts a task, unless the group has stopped. What it throws after a stop is taken as its cancellation. */
  spawn(name: string, work: Work): void {
    if (this.signal.aborted) return
    const task = this.supervise(name, work).finally(() => this.running.delete(task))
    this.running.add(task)
  }

  /** Starts a task that the service cannot live without, so that returning is a failure too. */
  spawnEssential(name: string, work: Work): void {
    this.spawn(name, async (signal) => {
      await work(signal)
      throw new KeelsonError('TASK_ENDED', `the essential task "${name}" ended`)
    })
  }

  after(name: string, delayMs: number, work: Work): Timer {
    const timer = this.own(
      this.clock.after(delayMs, () => {
        timer.cancel()
        this.spawn(name, work)
      }),
    )
    return timer
  }

  /** A run that is due while the last one is still going is skipped. */
  every(name: string, periodMs: number, work: Work): Timer {
    let busy = false
    const run = async (signal: AbortSignal): Promise<void> => {
      busy = true
      try {
        await work(signal)
      } finally {
        busy = false
      }
    }
    return this.own(every(this.clock, periodMs, () => busy || this.spawn(name, run)))
  }

  async stop(): Promise<void> {
    this.controller.abort(new KeelsonError('STOPPED', 'the service is stopping'))
    for (const timer of this.timers) timer.cancel()
    await Promise.all(this.running)
  }

  private async supervise(name: string, work: Work): Promise<void> {
    try {
      await work(this.signal)
    } catch (error) {
      if (!this.signal.aborted) this.onFailure(name, error)
    }
  }

  private own(timer: Timer): Timer {
    const owned: Timer = {
      cancel: () => {
        timer.cancel()
        this.timers.delete(owned)
      },
    }
    this.timers.add(owned)
    if (this.signal.aborted) owned.cancel()
    return owned
  }
}
