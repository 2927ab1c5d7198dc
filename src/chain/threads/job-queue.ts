import type { Clock, Timer } from '../../runtime/clock.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { type Client, FairQueue, type Queued } from '../../runtime/fair-queue.ts'
import { SECOND_MS } from '../../runtime/units.ts'

/** Of the node's own jobs, and as many again of its clients'. */
const MAX_QUEUED_JOBS = 4096
/** A long job that has waited this long, and is still not near the front, is more than the node can do. */
export const EXCESS_WAIT_MS = 2 * SECOND_MS
export const NEAR_FRONT = 32
/** Clients have given up by then. */
export const MAX_WAIT_MS = 30 * SECOND_MS
/** A job that fails its trial is taken to need at least this. */
export const LONG_JOB_MS = 50
const SWEEP_MS = 250

/** The client of the node's own jobs. It is never charged, and never waits in vain. */
export const NODE: Client = {}

export interface QueuedJob extends Queued {
  reject(error: unknown): void
}

/**
 * Decides which job a free thread takes. Clients' jobs may fill all threads but a spare one. There each new job gets a
 * trial, and starts again among the long jobs if it does not prove brief. So no brief job waits for a long one to end.
 */
export class JobQueue<Job extends QueuedJob> {
  private readonly fresh = new FairQueue<Job>()
  private readonly long = new FairQueue<Job>()
  private readonly clock: Clock
  private ownJobs = 0
  private sweeper: Timer | undefined

  constructor(clock: Clock) {
    this.clock = clock
  }

  charge(client: Client, usedMs: number): void {
    if (client === NODE) return
    for (const queue of [this.fresh, this.long]) queue.charge(client, usedMs, this.clock.monotonic())
  }

  get hasUntried(): boolean {
    return this.fresh.size > 0
  }

  /** How many jobs free threads could take. */
  runnable(mayRunLong: boolean): number {
    return this.fresh.size + (mayRunLong ? this.long.size : 0)
  }

  /** Throws `BUSY`. */
  add(job: Job): void {
    const isOwn = job.client === NODE
    if ((isOwn ? this.ownJobs : this.runnable(true) - this.ownJobs) >= MAX_QUEUED_JOBS) {
      throw new KeelsonError('BUSY', `${MAX_QUEUED_JOBS} jobs are waiting already`)
    }
    this.fresh.push(job)
    if (isOwn) this.ownJobs++
    else this.sweepLater()
  }

  /** For a job that has had its trial. */
  addLong(job: Job): void {
    this.long.push(job)
    this.sweepLater()
  }

  delete(job: Job): void {
    if (!this.fresh.delete(job)) this.long.delete(job)
    else if (job.client === NODE) this.ownJobs--
  }

  take(mayRunLong: boolean): Job | undefined {
    const nowMs = this.clock.monotonic()
    const job = (mayRunLong ? this.long.take(nowMs) : undefined) ?? this.fresh.take(nowMs)
    if (job?.client === NODE) this.ownJobs--
    return job
  }

  rejectAll(errorFor: (job: Job) => unknown): void {
    for (let job = this.take(true); job; job = this.take(true)) job.reject(errorFor(job))
    this.sweeper?.cancel()
    this.sweeper = undefined
  }

  private sweepLater(): void {
    this.sweeper ??= this.clock.after(SWEEP_MS, () => this.refuseExcess())
  }

  private refuseExcess(): void {
    const nowMs = this.clock.monotonic()
    for (const queue of [this.fresh, this.long]) {
      for (const [place, job] of queue.inOrder(nowMs).entries()) {
        const isLong = queue === this.long || (job.usual?.ms ?? 0) >= LONG_JOB_MS
        const patienceMs = isLong && place >= NEAR_FRONT ? EXCESS_WAIT_MS : MAX_WAIT_MS
        if (job.client === NODE || nowMs - job.queuedMs < patienceMs) continue
        queue.delete(job)
        job.reject(new KeelsonError('BUSY', 'the node is busy with other calls, and did not run this one: try again'))
      }
    }
    this.sweeper = undefined
    if (this.runnable(true) > this.ownJobs) this.sweepLater()
  }
}
