import type { Bytes, Hash } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { Feed } from '../../runtime/feed.ts'
import type { Counter, Gauge } from '../../runtime/metrics.ts'
import { KiB } from '../../runtime/units.ts'
import type { StateBatch, StateWants } from '../../state/state-download.ts'
import type { Job } from '../jobs.ts'
import type { Workers } from '../threads/workers.ts'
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
} from '../types.ts'
import { BackgroundFlush, type FlushDeps } from './background-flush.ts'
import { BlockChecker } from './block-checker.ts'
import type { CheckedBlock } from './checked-block.ts'
import type { Commit } from './importer.ts'
import { StateWarmer } from './state-warmer.ts'
import {
  abandonState,
  adoptState,
  importChecked,
  importShared,
  moveHead,
  storeHistory,
  storeState,
  storeTrusted,
} from './write-jobs.ts'
import { WriteQueue } from './write-queue.ts'

/** About twenty transactions. With fewer, a second job costs more than it saves. */
const MIN_OVERLAPPED_BYTES = 4 * KiB

/** The main thread's side of the chain: it turns each request into jobs, and reports their commits. */
export class QueuedWriter implements ChainWriter, DownloadWriter {
  readonly updates = new Feed<ChainUpdate>()
  readonly imports = new Feed<BlockId>()
  readonly flushes: BackgroundFlush
  private readonly reader: ChainReader
  private readonly workers: Workers
  private readonly queue: WriteQueue
  private readonly warmer: StateWarmer
  private readonly checker: BlockChecker
  private readonly meters: { blocks: Counter; gas: Counter; reverted: Counter; head: Gauge }

  constructor(reader: ChainReader, workers: Workers, deps: FlushDeps) {
    const { metrics } = deps
    this.reader = reader
    this.workers = workers
    this.meters = {
      blocks: metrics.counter({ name: 'import_blocks_total', help: 'Blocks imported, on any branch' }),
      gas: metrics.counter({ name: 'import_gas_total', help: 'Gas used by imported blocks' }),
      reverted: metrics.counter({ name: 'chain_reverted_blocks_total', help: 'Blocks removed by reorgs and rewinds' }),
      head: metrics.gauge({ name: 'chain_head_block', help: 'Number of the head block' }),
    }
    this.meters.head.set(reader.head().number)
    this.queue = new WriteQueue(reader, deps)
    this.flushes = new BackgroundFlush(workers, deps)
    this.warmer = new StateWarmer(workers.jobs, workers.warmers)
    this.checker = new BlockChecker(workers, () => this.queue.throwIfClosed())
  }

  async importBlocks(blocks: readonly Bytes[], options: ImportOptions = {}): Promise<ImportResult> {
    const result = await this.enqueueImport(blocks, options)
    this.meters.blocks.add(result.imported)
    this.meters.gas.add(Number(result.gasUsed))
    return result
  }

  setHead(choice: ForkChoice): Promise<Refusal | undefined> {
    return this.enqueue(moveHead, choice)
  }

  checkHeader(rawHeader: Bytes): Promise<Refusal | undefined> {
    return this.checker.header(rawHeader)
  }

  importHistory(blocks: readonly HistoryBlock[]): Promise<ImportResult> {
    const bytes = blocks.reduce(
      (sum, { header, data }) => sum + header.length + (data ? data.body.length + data.receipts.length : 0),
      0,
    )
    return this.queue.addChecked(
      bytes,
      () => this.checker.seals(blocks.map(({ header }) => header)),
      async (refusal) => {
        const result = await this.workers.writer.run(storeHistory, blocks.slice(0, refusal?.index))
        return { ...result, refusal: result.refusal ?? refusal }
      },
    )
  }

  trustHeaders(trusted: TrustedHeaders): Promise<void> {
    return this.enqueue(storeTrusted, trusted)
  }

  importState(batch: StateBatch): Promise<StateWants> {
    return this.enqueue(storeState, batch)
  }

  adoptState(pivot: Hash): Promise<void> {
    return this.enqueue(adoptState, pivot)
  }

  abandonState(): Promise<void> {
    return this.enqueue(abandonState, undefined)
  }

  report({ stored, update, backlog }: Commit): void {
    this.flushes.note(backlog)
    this.reader.refresh()
    for (const block of stored) this.imports.emit(block)
    if (!update) return
    this.meters.head.set(update.head.number)
    this.meters.reverted.add(update.reverted.length)
    this.updates.emit(update)
  }

  async close(): Promise<void> {
    await Promise.all([this.queue.close(), this.flushes.close()])
  }

  private enqueue<Input, Output>(job: Job<Input, Output>, input: Input): Promise<Output> {
    return this.queue.add(() => this.workers.writer.run(job, input))
  }

  private enqueueImport(blocks: readonly Bytes[], options: ImportOptions): Promise<ImportResult> {
    const { queue, checker } = this
    const bytes = blocks.reduce((sum, raw) => sum + raw.length, 0)
    // With no other work to overlap, a block at the tip executes while its own senders are recovered.
    if (blocks.length === 1 && bytes >= MIN_OVERLAPPED_BYTES && queue.isIdle) {
      const check = () => checker.loneBlock(blocks[0] as Bytes)
      return queue.addChecked(bytes, check, (block) => this.execute([block], importShared, { ...block, options }))
    }
    const check = async () => ({ blocks: await checker.blocks(blocks), options })
    return queue.addChecked(bytes, check, (checked) => this.execute(checked.blocks, importChecked, checked))
  }

  private async execute<Input, Output>(
    blocks: readonly CheckedBlock[],
    job: Job<Input, Output>,
    input: Input,
  ): Promise<Output> {
    await this.flushes.room()
    return this.warmer.during(blocks, () => this.workers.writer.run(job, input))
  }
}
