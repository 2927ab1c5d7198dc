import type { Bytes } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import type { Counter, Gauge, Histogram, Metrics } from '../runtime/metrics.ts'
import { KiB, MiB, SECOND_MS } from '../runtime/units.ts'
import type { CheckedBlock, Commit } from './importer.ts'
import type { JobRunner } from './jobs.ts'
import { checkHeader, precheckBlocks } from './precheck.ts'
import type {
  ChainReader,
  ChainUpdate,
  ChainWriter,
  ForkChoice,
  ImportOptions,
  ImportResult,
  Refusal,
} from './types.ts'
import { importChecked, moveHead } from './write-jobs.ts'

export interface Workers {
  /** Runs jobs in the chain thread, which reports each commit before the job that made it ends. */
  readonly writer: JobRunner
  readonly jobs: JobRunner
  /** How many urgent jobs can run at once. */
  readonly checkers: number
  close(): Promise<void>
}

/** A few tens of milliseconds of checking, so that other urgent jobs get their turn between shares. */
const SHARE_BYTES = 64 * KiB
const SHARE_BLOCKS = 32
/** Far above what two calls in flight hold. */
const MAX_WAITING_BYTES = 512 * MiB
/** What a request counts for apart from its blocks, so that their number is bounded too. */
const REQUEST_BYTES = 64 * KiB

function intoShares(blocks: readonly Bytes[]): Bytes[][] {
  const shares: Bytes[][] = []
  let bytes = SHARE_BYTES
  for (const raw of blocks) {
    if (bytes >= SHARE_BYTES || shares.at(-1)?.length === SHARE_BLOCKS) {
      shares.push([])
      bytes = 0
    }
    shares.at(-1)?.push(raw)
    bytes += raw.length
  }
  return shares
}

const ignore = (): void => {}

/** The main thread's side of the chain: a pipeline of two stages, checking and then writing, each in request order. */
export class QueuedWriter implements ChainWriter {
  readonly updates = new Feed<ChainUpdate>()
  readonly imports = new Feed<BlockId>()
  private readonly reader: ChainReader
  private readonly workers: Workers
  private readonly clock: Clock
  private readonly meters: {
    blocks: Counter
    gas: Counter
    reverted: Counter
    head: Gauge
    waiting: Gauge
    seconds: Histogram
  }
  private lastCheck: Promise<unknown> = Promise.resolve()
  private lastWrite: Promise<unknown> = Promise.resolve()
  private waitingBytes = 0
  private closed = false

  constructor(reader: ChainReader, workers: Workers, { clock, metrics }: { clock: Clock; metrics: Metrics }) {
    this.reader = reader
    this.workers = workers
    this.clock = clock
    this.meters = {
      blocks: metrics.counter({ name: 'import_blocks_total', help: 'Blocks imported, on any branch' }),
      gas: metrics.counter({ name: 'import_gas_total', help: 'Gas used by imported blocks' }),
      reverted: metrics.counter({ name: 'chain_reverted_blocks_total', help: 'Blocks removed by reorgs and rewinds' }),
      head: metrics.gauge({ name: 'chain_head_block', help: 'Number of the head block' }),
      waiting: metrics.gauge({ name: 'import_queue_bytes', help: 'Blocks that wait to be imported' }),
      seconds: metrics.histogram({
        name: 'import_write_seconds',
        help: 'Time that the chain thread takes for one request',
        buckets: [0.005, 0.02, 0.1, 0.5, 2, 10],
      }),
    }
    this.meters.head.set(reader.head().number)
  }

  importBlocks(blocks: readonly Bytes[], options: ImportOptions = {}): Promise<ImportResult> {
    const bytes = blocks.reduce((sum, raw) => sum + raw.length, 0)
    return this.enqueue(
      bytes,
      () => this.precheck(blocks),
      async (checked) => {
        const result = await this.workers.writer.run(importChecked, { blocks: checked, options })
        this.meters.blocks.add(result.imported)
        this.meters.gas.add(Number(result.gasUsed))
        return result
      },
    )
  }

  setHead(choice: ForkChoice): Promise<Refusal | undefined> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(moveHead, choice))
  }

  async checkHeader(rawHeader: Bytes): Promise<Refusal | undefined> {
    const reason = await this.workers.jobs.run(checkHeader, rawHeader, { urgent: true })
    return reason && { ...reason, index: 0 }
  }

  report({ stored, update }: Commit): void {
    this.reader.refresh()
    for (const block of stored) this.imports.emit(block)
    if (!update) return
    this.meters.head.set(update.head.number)
    this.meters.reverted.add(update.reverted.length)
    this.updates.emit(update)
  }

  /** Lets the write in progress finish, and refuses the rest. */
  async close(): Promise<void> {
    this.closed = true
    await this.lastWrite
  }

  private throwIfClosed(): void {
    if (this.closed) throw new KeelsonError('STOPPED', 'the chain is closed')
  }

  private async enqueue<Checked, Result>(
    blockBytes: number,
    check: () => Checked | Promise<Checked>,
    write: (checked: Checked) => Promise<Result>,
  ): Promise<Result> {
    this.throwIfClosed()
    if (this.waitingBytes >= MAX_WAITING_BYTES) throw new KeelsonError('BUSY', 'too many blocks wait to be imported')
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
        this.meters.seconds.observe((this.clock.monotonic() - startMs) / SECOND_MS)
      }
    })
    this.lastWrite = writing.then(ignore, ignore)
    this.addWaiting(blockBytes + REQUEST_BYTES)
    return writing.finally(() => this.addWaiting(-blockBytes - REQUEST_BYTES))
  }

  private addWaiting(bytes: number): void {
    this.waitingBytes += bytes
    this.meters.waiting.set(this.waitingBytes)
  }

  private async precheck(blocks: readonly Bytes[]): Promise<CheckedBlock[]> {
    const shares = intoShares(blocks)
    const results: CheckedBlock[][] = []
    let taken = 0
    let refused = false
    const work = async (): Promise<void> => {
      while (taken < shares.length && !refused) {
        this.throwIfClosed()
        const index = taken++
        const share = shares[index] as Bytes[]
        const checks = await this.workers.jobs.run(precheckBlocks, share, { urgent: true })
        results[index] = checks.map((precheck, i) => ({ raw: share[i] as Bytes, precheck }))
        refused ||= checks.at(-1)?.status === 'refused'
      }
    }
    // One share more than there are threads, so that none idles while its result travels back.
    await Promise.all(Array.from({ length: this.workers.checkers + 1 }, work))
    return results.flat()
  }
}
