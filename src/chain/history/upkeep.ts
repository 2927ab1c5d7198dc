import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Clock } from '../../runtime/clock.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import { KiB, SECOND_MS } from '../../runtime/units.ts'
import type { JobRunner } from '../jobs.ts'
import type { StoredChain } from '../reader.ts'
import { nextStep, tidyHistory } from './tidy.ts'

/** Hashes are scattered, so in a large index each one changes a page of its own. */
const BYTES_PER_TRANSACTION = 4 * KiB
const REPORT_MS = 8 * SECOND_MS

/** Gives the flush thread one step at a time, so that a flush waits for one at most. */
export class HistoryUpkeep {
  private readonly chain: StoredChain
  private readonly flusher: JobRunner
  private readonly maxTransactions: number
  private readonly deps: { readonly clock: Clock; readonly log: Log }
  private running: Promise<void> | undefined
  private closed = false

  constructor(chain: StoredChain, flusher: JobRunner, flushBytes: number, deps: HistoryUpkeep['deps']) {
    this.chain = chain
    this.flusher = flusher
    this.maxTransactions = Math.ceil(flushBytes / BYTES_PER_TRANSACTION)
    this.deps = deps
  }

  /** After each flush and each move of the head. So a step that failed is tried again at the next. */
  wake(): void {
    if (this.running || this.closed) return
    this.finish().catch(() => {})
  }

  /** Resolves when no step is left, or the chain has closed. */
  async finish(): Promise<void> {
    try {
      await this.takeSteps()
    } catch (error) {
      this.deps.log.error('Could not index or expire history', { error: messageOf(error), code: String(codeOf(error)) })
      throw error
    }
  }

  async close(): Promise<void> {
    this.closed = true
    await this.running?.catch(() => {})
  }

  private async takeSteps(): Promise<void> {
    const { clock, log } = this.deps
    for (let reportedMs = clock.monotonic(); !this.closed; ) {
      if (!this.running && !nextStep(this.chain)) return
      this.running ??= this.step().finally(() => {
        this.running = undefined
      })
      await this.running
      if (this.closed || clock.monotonic() - reportedMs < REPORT_MS) continue
      reportedMs = clock.monotonic()
      const { oldestIndexed, unindexedBlocks } = this.chain.history()
      log.info('Tidying history', { oldestBlock: this.chain.oldestBlock(), oldestIndexed, unindexedBlocks })
    }
  }

  private async step(): Promise<void> {
    await this.flusher.run(tidyHistory, this.maxTransactions)
    this.chain.refresh()
    // With no threads, nothing else would get a turn.
    if (nextStep(this.chain)) await nextTurn()
  }
}
