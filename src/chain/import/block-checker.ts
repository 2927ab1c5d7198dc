import type { Bytes } from '../../primitives/bytes.ts'
import { KiB } from '../../runtime/units.ts'
import type { Job } from '../jobs.ts'
import type { Workers } from '../threads/workers.ts'
import type { Refusal } from '../types.ts'
import type { CheckedBlock } from './checked-block.ts'
import { checkHeader, precheckAllButSenders, precheckBlocks, precheckHeaders } from './precheck.ts'
import { helpRecover, memoryForSenders } from './shared-senders.ts'

/** A few tens of milliseconds of checking, so that other urgent jobs get their turn between shares. */
const SHARE_BYTES = 64 * KiB
const SHARE_BLOCKS = 32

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

/** Spreads the prechecks over the check threads. */
export class BlockChecker {
  private readonly workers: Workers
  private readonly throwIfClosed: () => void

  constructor(workers: Workers, throwIfClosed: () => void) {
    this.workers = workers
    this.throwIfClosed = throwIfClosed
  }

  /** Up to and including the first that is refused. */
  async blocks(blocks: readonly Bytes[]): Promise<CheckedBlock[]> {
    const shares = await this.inShares(blocks, precheckBlocks, (checks) => checks.at(-1)?.status === 'refused')
    return shares.flatMap(({ start, result }) =>
      result.map((precheck, i) => ({ raw: blocks[start + i] as Bytes, precheck })),
    )
  }

  /** Resolves while the block's senders are still being recovered into shared memory. */
  async loneBlock(raw: Bytes): Promise<CheckedBlock> {
    const { jobs, checkers } = this.workers
    const precheck = await jobs.run(precheckAllButSenders, raw, { urgent: true })
    if (precheck.status !== 'unrecovered') return { raw, precheck }
    const shared = memoryForSenders(precheck.transactions)
    // The chain thread recovers whatever a failed job leaves.
    for (let thread = 0; thread < checkers; thread++)
      jobs.run(helpRecover, { raw, shared }, { urgent: true }).catch(() => {})
    return { raw, precheck, shared }
  }

  async header(raw: Bytes): Promise<Refusal | undefined> {
    const reason = await this.workers.jobs.run(checkHeader, raw, { urgent: true })
    return reason && { ...reason, index: 0 }
  }

  async seals(headers: readonly Bytes[]): Promise<Refusal | undefined> {
    const shares = await this.inShares(headers, precheckHeaders, (refusal) => refusal !== undefined)
    const last = shares.at(-1)
    return last?.result && { ...last.result, index: last.start + last.result.index }
  }

  /** The results in order, up to and including the first share that is refused. */
  private async inShares<Result>(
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
