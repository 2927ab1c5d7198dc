import type { Clock } from '../../runtime/clock.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { Feed } from '../../runtime/feed.ts'
import type { Log } from '../../runtime/log.ts'
import type { Counter, Histogram, Metrics } from '../../runtime/metrics.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Backlog } from '../recent/flush-policy.ts'
import type { Workers } from '../threads/workers.ts'
import { flushJournal, planFlush } from './write-jobs.ts'

export interface FlushDeps {
  readonly clock: Clock
  readonly log: Log
  readonly metrics: Metrics
}

/** Has the flush thread carry out each flush that the chain thread plans, one at a time. */
export class BackgroundFlush {
  readonly ended = new Feed<void>()
  private readonly workers: Workers
  private readonly deps: FlushDeps
  private readonly meters: { seconds: Histogram; failures: Counter }
  private backlog: Backlog = 'none'
  private running: Promise<void> | undefined
  private closed = false

  constructor(workers: Workers, deps: FlushDeps) {
    this.workers = workers
    this.deps = deps
    this.meters = {
      seconds: deps.metrics.histogram({
        name: 'chain_flush_seconds',
        help: 'Time to move layers from the journal into the tables',
        buckets: [0.05, 0.2, 1, 5, 20],
      }),
      failures: deps.metrics.counter({
        name: 'chain_flush_failures_total',
        help: 'Flushes that failed, to be tried again',
      }),
    }
  }

  /** After each commit. So a flush that failed is tried again at the next. */
  note(backlog: Backlog): void {
    this.backlog = backlog
    if (backlog !== 'none' && !this.closed) this.start().catch(() => {})
  }

  /** Resolves when the journal has room for more blocks, or rejects with why the flush cannot make it. */
  async room(): Promise<void> {
    while (this.backlog === 'behind' && !this.closed) {
      await this.start()
      await this.workers.writer.run(planFlush, undefined)
    }
  }

  async close(): Promise<void> {
    this.closed = true
    await this.running?.catch(() => {})
  }

  /** Resolves when the flush that is planned has been done. */
  start(): Promise<void> {
    this.running ??= this.run().finally(() => {
      this.running = undefined
    })
    return this.running
  }

  private async run(): Promise<void> {
    const { clock, log } = this.deps
    const startMs = clock.monotonic()
    try {
      await this.workers.flusher.run(flushJournal, undefined)
      this.meters.seconds.observe((clock.monotonic() - startMs) / SECOND_MS)
    } catch (error) {
      this.meters.failures.add(1)
      const fields = { error: messageOf(error), code: String(codeOf(error)) }
      log.error('Could not flush the journal: no block is lost, but imports stop once it is full', fields)
      throw error
    }
    this.ended.emit()
  }
}
