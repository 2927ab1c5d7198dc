import type { Clock } from '../../runtime/clock.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { Gauge, Histogram, Metrics } from '../../runtime/metrics.ts'
import { KiB, MiB, SECOND_MS } from '../../runtime/units.ts'
import type { ChainReader } from '../types.ts'

/** While one batch executes, the next has its signatures checked, and a third is read or downloaded. */
export const IMPORTS_IN_FLIGHT = 3
/** Far above what that many calls hold. */
const MAX_WAITING_BYTES = 512 * MiB
/** What a request counts for apart from its blocks, so that their number is bounded too. */
const REQUEST_BYTES = 64 * KiB

const ignore = (): void => {}

/** A pipeline that checks and then writes, each in request order. */
export class WriteQueue {
  private readonly reader: Pick<ChainReader, 'refresh'>
  private readonly clock: Clock
  private readonly waiting: Gauge
  private readonly seconds: Histogram
  private lastCheck: Promise<unknown> = Promise.resolve()
  private lastWrite: Promise<unknown> = Promise.resolve()
  private waitingBytes = 0
  private closed = false

  constructor(reader: Pick<ChainReader, 'refresh'>, { clock, metrics }: { clock: Clock; metrics: Metrics }) {
    this.reader = reader
    this.clock = clock
    this.waiting = metrics.gauge({ name: 'import_queue_bytes', help: 'Blocks that wait to be imported' })
    this.seconds = metrics.histogram({
      name: 'import_write_seconds',
      help: 'Time that the chain thread takes for one request',
      buckets: [0.005, 0.02, 0.1, 0.5, 2, 10],
    })
  }

  get isIdle(): boolean {
    return this.waitingBytes === 0
  }

  add<Result>(write: () => Promise<Result>): Promise<Result> {
    return this.addChecked(0, ignore, write)
  }

  async addChecked<Checked, Result>(
    blockBytes: number,
    check: () => Checked | Promise<Checked>,
    write: (checked: Checked) => Promise<Result>,
  ): Promise<Result> {
    this.throwIfFull()
    const checking = this.lastCheck.then(check)
    this.lastCheck = checking.then(ignore, ignore)
    const writing = this.lastWrite.then(async () => {
      const checked = await checking
      this.throwIfClosed()
      const startMs = this.clock.monotonic()
      try {
        return await write(checked)
      } finally {
        this.reader.refresh()
        this.seconds.observe((this.clock.monotonic() - startMs) / SECOND_MS)
      }
    })
    this.lastWrite = writing.then(ignore, ignore)
    this.addWaiting(blockBytes + REQUEST_BYTES)
    return writing.finally(() => this.addWaiting(-blockBytes - REQUEST_BYTES))
  }

  /** Lets the write in progress finish, and refuses the rest. */
  async close(): Promise<void> {
    this.closed = true
    await this.lastWrite
  }

  throwIfClosed(): void {
    if (this.closed) throw new KeelsonError('STOPPED', 'the chain is closed')
  }

  private throwIfFull(): void {
    this.throwIfClosed()
    if (this.waitingBytes >= MAX_WAITING_BYTES) throw new KeelsonError('BUSY', 'too many blocks wait to be imported')
  }

  private addWaiting(bytes: number): void {
    this.waitingBytes += bytes
    this.waiting.set(this.waitingBytes)
  }
}
