import type { Clock, Timer } from '../../runtime/clock.ts'
import { KeelsonError, messageOf } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import { builtModule } from '../../runtime/package-files.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { fromWireError } from '../../runtime/wire-error.ts'
import type { Commit } from '../import/importer.ts'
import type { Job, JobOptions, JobRunner } from '../jobs.ts'
import { JobQueue, LONG_JOB_MS, NODE, type QueuedJob } from './job-queue.ts'
import { PoolThread, type ThreadRecipe } from './pool-thread.ts'
import { type Answer, type PackedRequest, packRequest, unpackReply } from './thread-messages.ts'

/** For an interrupted job to reach a checkpoint. One precompile can take seconds, and has none. */
export const GRACE_MS = 10 * SECOND_MS
/** After a thread has failed to start, the others work alone for this long. */
const RESTART_PAUSE_MS = SECOND_MS

export interface PoolOptions extends ThreadRecipe {
  /** How many stay, however long they are idle. */
  readonly minThreads: number
  readonly maxThreads: number
  readonly idleMs: number
  readonly log: Log
  readonly onCommit: (commit: Commit) => void
  readonly clock?: Clock | undefined
}

interface Task extends QueuedJob {
  readonly name: string
  readonly options: JobOptions
  /** Its caller has the outcome, or has stopped waiting. */
  isSettled: boolean
  request(): PackedRequest
  resolve(output: unknown): void
}

interface Slot {
  readonly thread: PoolThread
  /** In the tally. */
  readonly place: number
  running?: { readonly task: Task; readonly startMs: number; readonly isLong: boolean } | undefined
  /** Ends the job's time, its grace, or the thread's idleness. */
  timer?: Timer | undefined
}

/** Real time, whose timers do not keep the process alive: a thread that has work does that. */
const backgroundClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(delayMs, callback) {
    const timeout = setTimeout(callback, Math.min(delayMs, 2 ** 31 - 1)).unref()
    return { cancel: () => clearTimeout(timeout) }
  },
}

const stopped = (): KeelsonError => new KeelsonError('STOPPED', 'the chain is closed')
const failedIn = ({ name }: Task, cause: unknown): KeelsonError =>
  new KeelsonError('WORKER_FAILED', `a worker thread failed in ${name}: ${messageOf(cause)}`, { cause })

/** Threads start as jobs need them, and one that dies is replaced. `JobQueue` says which job goes next. */
export class ThreadPool implements JobRunner {
  private readonly options: PoolOptions
  private readonly clock: Clock
  private readonly queue: JobQueue<Task>
  private readonly slots = new Set<Slot>()
  private readonly tally: Int32Array
  private nextStartMs = 0
  private closed = false

  constructor(options: PoolOptions) {
    this.options = options
    this.clock = options.clock ?? backgroundClock
    this.queue = new JobQueue(this.clock)
    this.tally = new Int32Array(new SharedArrayBuffer(options.maxThreads * Int32Array.BYTES_PER_ELEMENT))
  }

  run<Input, Output>({ module, name }: Job<Input, Output>, input: Input, options: JobOptions = {}): Promise<Output> {
    return new Promise((resolve, reject) => {
      const { signal, client = NODE } = options
      if (this.closed) throw stopped()
      signal?.throwIfAborted()
      const packInput = (): PackedRequest => packRequest({ module: builtModule(module), name, input })
      // A client's job may run twice or never, and many may share one large input.
      const packed = client === NODE ? packInput() : undefined
      const abort = (): void => this.abandon(task, signal?.reason)
      const settling =
        <Value>(settle: (value: Value) => void) =>
        (value: unknown): void => {
          task.isSettled = true
          signal?.removeEventListener('abort', abort)
          settle(value as Value)
        }
      const task: Task = {
        name,
        options,
        client,
        usual: options.usual,
        queuedMs: this.clock.monotonic(),
        isSettled: false,
        request: () => packed ?? packInput(),
        resolve: settling(resolve),
        reject: settling(reject),
      }
      this.queue.add(task)
      signal?.addEventListener('abort', abort)
      this.dispatch()
    })
  }

  warmUp(): void {
    if (!this.closed && this.slots.size === 0) this.startThread()
  }

  async close(): Promise<void> {
    this.closed = true
    this.queue.rejectAll(stopped)
    await Promise.all([...this.slots].map(({ thread }) => thread.end()))
  }

  private count(matches: (slot: Slot) => boolean | undefined): number {
    let count = 0
    for (const slot of this.slots) if (matches(slot)) count++
    return count
  }

  private hasLongPlace(): boolean {
    return this.count(({ running }) => running?.isLong) < Math.max(1, this.options.maxThreads - 1)
  }

  /** How many threads there are for brief jobs now. */
  private spares(): number {
    return this.count(({ thread, running }) => thread.state === 'idle' || running?.isLong === false)
  }

  /** The oldest thread comes first, so that it stays warm and the others can go idle. */
  private dispatch(): void {
    if (this.closed) return
    for (const slot of this.slots) {
      while (slot.thread.state === 'idle') {
        const mayRunLong = this.hasLongPlace() && (this.spares() > 1 || !this.queue.hasUntried)
        const task = this.queue.take(mayRunLong)
        if (!task) break
        this.assign(slot, task, mayRunLong)
      }
    }
    const lacksSpare = this.spares() === 0
    if (lacksSpare && this.queue.hasUntried) this.reclaimSpare()
    const borrowed = lacksSpare
      ? Math.min(
          1,
          this.count(({ running }) => running?.isLong),
        )
      : 0
    const wanted = Math.max(this.queue.runnable(this.hasLongPlace()), borrowed)
    const mayStart = this.slots.size === 0 || this.clock.monotonic() >= this.nextStartMs
    const starting = this.count(({ thread }) => thread.state === 'starting')
    if (mayStart && wanted > starting && this.slots.size < this.options.maxThreads) this.startThread()
  }

  /** A long job may borrow the last thread while another starts, and then has to begin again if that one is needed. */
  private reclaimSpare(): void {
    const long = [...this.slots].filter(({ running }) => running?.isLong)
    long.sort((a, b) => (b.running?.startMs ?? 0) - (a.running?.startMs ?? 0))[0]?.thread.interrupt()
  }

  private assign(slot: Slot, task: Task, mayRunLong: boolean): void {
    const { signal, timeoutMs = Number.POSITIVE_INFINITY } = task.options
    const isOwn = task.client === NODE
    const isStoppable = signal !== undefined || Number.isFinite(timeoutMs)
    try {
      slot.thread.assign({ request: task.request(), isTrial: !isOwn && !mayRunLong, isStoppable, isForClient: !isOwn })
    } catch (error) {
      task.reject(error)
      return
    }
    slot.running = { task, startMs: this.clock.monotonic(), isLong: !isOwn && mayRunLong }
    this.setTimer(slot, timeoutMs, () =>
      this.abandon(task, new KeelsonError('TIMED_OUT', `${task.name} ran for over ${timeoutMs} ms`)),
    )
  }

  private setTimer(slot: Slot, delayMs: number, callback: () => void): void {
    slot.timer?.cancel()
    slot.timer = Number.isFinite(delayMs) ? this.clock.after(delayMs, callback) : undefined
  }

  private abandon(task: Task, reason: unknown): void {
    task.reject(reason)
    this.queue.delete(task)
    for (const slot of this.slots) {
      if (slot.running?.task !== task) continue
      slot.thread.interrupt()
      this.setTimer(slot, GRACE_MS, () => void slot.thread.end())
    }
  }

  private startThread(): void {
    let hasStarted = false
    const place = this.tally.findIndex((_, index) => this.count((slot) => slot.place === index) === 0)
    try {
      const slot: Slot = {
        place,
        thread: new PoolThread(
          this.options,
          { cells: this.tally, place },
          {
            ready: () => {
              hasStarted = true
              this.release(slot)
            },
            answered: (answer) => this.finish(slot, answer),
            ended: (cause, wasAsked) => this.remove(slot, cause, { hasStarted, wasAsked }),
          },
        ),
      }
      this.slots.add(slot)
    } catch (error) {
      this.noteFailedStart(error)
    }
  }

  private finish(slot: Slot, { reply, isSpoilt, usedMs }: Answer): void {
    const { task } = slot.running as NonNullable<Slot['running']>
    this.queue.charge(task.client, usedMs)
    task.options.usual?.note(reply ? usedMs : Math.max(usedMs, LONG_JOB_MS))
    if (!reply && !task.isSettled) this.queue.addLong(task)
    if (isSpoilt) void slot.thread.end()
    this.release(slot)
    if (!reply) return
    try {
      const outcome = unpackReply(reply)
      for (const commit of outcome.commits) this.options.onCommit(commit)
      if ('failure' in outcome) task.reject(fromWireError(outcome.failure))
      else task.resolve(outcome.output)
    } catch (error) {
      task.reject(error)
    }
  }

  private release(slot: Slot): void {
    slot.running = undefined
    slot.timer?.cancel()
    this.dispatch()
    const { idleMs, minThreads } = this.options
    if (slot.thread.state !== 'idle' || [...this.slots].indexOf(slot) < minThreads) return
    this.setTimer(slot, idleMs, () => {
      if ([...this.slots].indexOf(slot) >= minThreads) void slot.thread.end()
    })
  }

  private remove(
    slot: Slot,
    cause: unknown,
    { hasStarted, wasAsked }: Record<'hasStarted' | 'wasAsked', boolean>,
  ): void {
    const { running, timer } = slot
    this.slots.delete(slot)
    this.tally[slot.place] = 0
    timer?.cancel()
    running?.task.reject(this.closed ? stopped() : failedIn(running.task, cause))
    if (this.closed) return
    if (!hasStarted) this.noteFailedStart(cause)
    else if (!wasAsked) this.options.log.error('A worker thread failed', { error: messageOf(cause) })
    this.dispatch()
  }

  /** With no thread to wait for, the jobs fail, and the next one tries again. */
  private noteFailedStart(cause: unknown): void {
    this.options.log.error('A worker thread failed to start', { error: messageOf(cause) })
    this.nextStartMs = this.clock.monotonic() + RESTART_PAUSE_MS
    if (this.slots.size === 0) this.queue.rejectAll((task) => failedIn(task, cause))
  }
}
