import type { Bytes, Hash } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import type { Counter, Gauge, Histogram, Metrics } from '../runtime/metrics.ts'
import { KiB, MiB, SECOND_MS } from '../runtime/units.ts'
import type { StateBatch, StateWants } from '../state/state-download.ts'
import { type DraftedRequest, type Drafter, draftAhead, isWorthDrafting } from './drafting.ts'
import type { CheckedBlock, Commit } from './importer.ts'
import type { Job, JobRunner } from './jobs.ts'
import { checkHeader, precheckAllButSenders, precheckBlocks, precheckHeaders } from './precheck.ts'
import { helpRecover, memoryForSenders } from './shared-senders.ts'
import type {
  ChainReader,
  ChainUpdate,
  ChainWriter,
  DownloadWriter,
  ForkChoice,
  HistoryBlock,
  ImportOptions,
  ImportResult,
  Refusal,
  TrustedHeaders,
} from './types.ts'
import {
  abandonState,
  adoptState,
  commitDraft,
  importChecked,
  importShared,
  moveHead,
  storeHistory,
  storeState,
  storeTrusted,
} from './write-jobs.ts'

export interface Workers {
  /** Runs jobs in the chain thread, which reports each commit before the job that made it ends. */
  readonly writer: JobRunner
  readonly jobs: JobRunner
  readonly drafter?: Drafter | undefined
  /** How many urgent jobs can run at once. */
  readonly checkers: number
  close(): Promise<void>
}

/** A few tens of milliseconds of checking, so that other urgent jobs get their turn between shares. */
const SHARE_BYTES = 64 * KiB
const SHARE_BLOCKS = 32
/** About twenty transactions. With fewer, a second job costs more than it saves. */
const MIN_OVERLAPPED_BYTES = 4 * KiB
/** Far above what three calls in flight hold. */
const MAX_WAITING_BYTES = 512 * MiB
/** What a request counts for apart from its blocks, so that their number is bounded too. */
const REQUEST_BYTES = 64 * KiB

function shareStarts(items: readonly Bytes[]): number[] {
  const starts: number[] = []
  let bytes = SHARE_BYTES
  for (const [index, raw] of items.entries()) {
    if (bytes >= SHARE_BYTES || index - (starts.at(-1) ?? 0) === SHARE_BLOCKS) {
      starts.push(index)
      bytes = 0
    }
    bytes += raw.length
  }
  return starts
}

const ignore = (): void => {}

/** The main thread's side of the chain: a pipeline that checks, perhaps drafts, and then writes, each in request order. */
export class QueuedWriter implements ChainWriter, DownloadWriter {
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
  /** The last request in the queue, if it is drafted. */
  private lastDrafted: DraftedRequest | undefined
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

  async importBlocks(blocks: readonly Bytes[], options: ImportOptions = {}): Promise<ImportResult> {
    const { drafter } = this.workers
    const bytes = blocks.reduce((sum, raw) => sum + raw.length, 0)
    // With no other work to overlap, a block at the tip executes while its own senders are recovered.
    const lone = blocks.length === 1 && bytes >= MIN_OVERLAPPED_BYTES && this.waitingBytes === 0 ? blocks[0] : undefined
    const check = (): Promise<CheckedBlock[]> => (lone ? this.precheckLone(lone) : this.precheck(blocks))
    const result = await (drafter && isWorthDrafting(blocks)
      ? this.enqueueDrafted(bytes, check, options, drafter)
      : this.enqueue(bytes, check, (checked) => this.importInChainThread(checked, options)))
    this.meters.blocks.add(result.imported)
    this.meters.gas.add(Number(result.gasUsed))
    return result
  }

  setHead(choice: ForkChoice): Promise<Refusal | undefined> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(moveHead, choice))
  }

  async checkHeader(rawHeader: Bytes): Promise<Refusal | undefined> {
    const reason = await this.workers.jobs.run(checkHeader, rawHeader, { urgent: true })
    return reason && { ...reason, index: 0 }
  }

  importHistory(blocks: readonly HistoryBlock[]): Promise<ImportResult> {
    const bytes = blocks.reduce(
      (sum, { header, data }) => sum + header.length + (data ? data.body.length + data.receipts.length : 0),
      0,
    )
    return this.enqueue(
      bytes,
      () => this.checkSeals(blocks.map(({ header }) => header)),
      async (refusal) => {
        const result = await this.workers.writer.run(storeHistory, blocks.slice(0, refusal?.index))
        return { ...result, refusal: result.refusal ?? refusal }
      },
    )
  }

  trustHeaders(trusted: TrustedHeaders): Promise<void> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(storeTrusted, trusted))
  }

  importState(batch: StateBatch): Promise<StateWants> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(storeState, batch))
  }

  adoptState(pivot: Hash): Promise<void> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(adoptState, pivot))
  }

  abandonState(): Promise<void> {
    return this.enqueue(0, ignore, () => this.workers.writer.run(abandonState, undefined))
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

  private importInChainThread(blocks: readonly CheckedBlock[], options: ImportOptions): Promise<ImportResult> {
    const { writer } = this.workers
    return blocks[0]?.shared
      ? writer.run(importShared, { ...blocks[0], options })
      : writer.run(importChecked, { blocks, options })
  }

  private enqueueDrafted(
    bytes: number,
    check: () => Promise<CheckedBlock[]>,
    options: ImportOptions,
    drafter: Drafter,
  ): Promise<ImportResult> {
    this.throwIfFull()
    const turn = { earlier: this.lastWrite, previous: this.lastDrafted }
    const checking = this.lastCheck.then(check)
    const draft = draftAhead(
      drafter,
      checking.then((blocks) => ({ blocks, options })),
      turn,
    )
    let isCommitted = false
    const writing = this.enqueue(
      bytes,
      () => checking,
      async (blocks) => {
        const ready = await draft
        if (!ready) return this.importInChainThread(blocks, options)
        await this.workers.writer.run(commitDraft, ready.writes)
        isCommitted = true
        for (const commit of ready.commits) this.report(commit)
        return ready.result
      },
    )
    const request = { draft, committed: this.lastWrite.then(() => isCommitted) }
    this.lastDrafted = request
    return writing.finally(() => {
      if (this.lastDrafted === request) this.lastDrafted = undefined
    })
  }

  private throwIfFull(): void {
    this.throwIfClosed()
    if (this.waitingBytes >= MAX_WAITING_BYTES) throw new KeelsonError('BUSY', 'too many blocks wait to be imported')
  }

  private async enqueue<Checked, Result>(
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
    const shares = await this.checkInShares(blocks, precheckBlocks, (checks) => checks.at(-1)?.status === 'refused')
    return shares.flatMap(({ start, result }) =>
      result.map((precheck, i) => ({ raw: blocks[start + i] as Bytes, precheck })),
    )
  }

  private async precheckLone(raw: Bytes): Promise<CheckedBlock[]> {
    const { jobs, checkers } = this.workers
    const precheck = await jobs.run(precheckAllButSenders, raw, { urgent: true })
    if (precheck.status !== 'unrecovered') return [{ raw, precheck }]
    const shared = memoryForSenders(precheck.transactions)
    // The chain thread recovers whatever a failed helper leaves.
    for (let thread = 0; thread < checkers; thread++)
      jobs.run(helpRecover, { raw, shared }, { urgent: true }).catch(ignore)
    return [{ raw, precheck, shared }]
  }

  private async checkSeals(headers: readonly Bytes[]): Promise<Refusal | undefined> {
    const shares = await this.checkInShares(headers, precheckHeaders, (refusal) => refusal !== undefined)
    const last = shares.at(-1)
    return last?.result && { ...last.result, index: last.start + last.result.index }
  }

  /** The results in order, up to and including the first share that is refused. */
  private async checkInShares<Result>(
    items: readonly Bytes[],
    job: Job<readonly Bytes[], Result>,
    isRefused: (result: Result) => boolean,
  ): Promise<{ start: number; result: Result }[]> {
    const starts = shareStarts(items)
    const results: { start: number; result: Result }[] = []
    let taken = 0
    let wanted = starts.length
    const work = async (): Promise<void> => {
      while (taken < wanted) {
        this.throwIfClosed()
        const index = taken++
        const start = starts[index] as number
        const result = await this.workers.jobs.run(job, items.slice(start, starts[index + 1]), { urgent: true })
        results[index] = { start, result }
        if (isRefused(result)) wanted = Math.min(wanted, index + 1)
      }
    }
    // One share more than there are threads, so that none idles while its result travels back.
    await Promise.all(Array.from({ length: this.workers.checkers + 1 }, work))
    return results.slice(0, wanted)
  }
}
