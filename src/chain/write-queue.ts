import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Gauge, Histogram, Metrics } from '../runtime/metrics.ts'
import { KiB, MiB, SECOND_MS } from '../runtime/units.ts'
import { type Draft, type DraftedRequest, type Drafter, draftAhead } from './drafting.ts'
import type { ChainReader } from './types.ts'
import type { DraftRequest } from './write-jobs.ts'

/** Far above what three calls in flight hold. */
const MAX_WAITING_BYTES = 512 * MiB
/** What a request counts for apart from its blocks, so that their number is bounded too. */
const REQUEST_BYTES = 64 * KiB

const ignore = (): void => {}

type Import = Omit<DraftRequest, 'followsLast'>

/** A pipeline that checks, perhaps drafts, and then writes, each in request order. */
export class WriteQueue {
  private readonly reader: Pick<ChainReader, 'refresh'>
  private readonly clock: Clock
  private readonly waiting: Gauge
  private readonly seconds: Histogram
  private lastCheck: Promise<unknown> = Promise.resolve()
  private lastWrite: Promise<unknown> = Promise.resolve()
  /** The last request in the queue, if it is drafted. */
  private lastDrafted: DraftedRequest | undefined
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
    this.lastDrafted = undefined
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

  /** `write` must commit the draft, if it is given one, or throw. */
  async addDrafted<Result>(
    blockBytes: number,
    check: () => Promise<Import>,
    drafter: Drafter,
    write: (checked: Import, draft: Draft | undefined) => Promise<Result>,
  ): Promise<Result> {
    this.throwIfFull()
    const checking = this.lastCheck.then(check)
    const draftUnlessClosed: Drafter = (request) => {
      this.throwIfClosed()
      return drafter(request)
    }
    const draft = draftAhead(draftUnlessClosed, checking, { earlier: this.lastWrite, previous: this.lastDrafted })
    let isCommitted = false
    const writing = this.addChecked(
      blockBytes,
      () => checking,
      async (checked) => {
        const ready = await draft
        // Without a draft, all of the work is still to do.
        if (!ready) this.throwIfClosed()
        const result = await write(checked, ready)
        isCommitted = ready !== undefined
        return result
      },
    )
    const request = { draft, committed: this.lastWrite.then(() => isCommitted) }
    this.lastDrafted = request
    return writing.finally(() => {
      if (this.lastDrafted === request) this.lastDrafted = undefined
    })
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
