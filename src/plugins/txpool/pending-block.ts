import { nextTimestamp } from '../../builder/timestamp.ts'
import type { ChainReader } from '../../chain/types.ts'
import { isMergedAfter } from '../../consensus/beacon/engine.ts'
import { decodeSlimReceipts } from '../../primitives/receipt.ts'
import type { Clock } from '../../runtime/clock.ts'
import type { BlockSource } from '../../txpool/block-source.ts'
import type { PendingBlock } from './service.ts'

/** Builds the pending block when it is asked for, one at a time, and keeps it until it is out of date. */
export class PendingBlockCache {
  private readonly chain: ChainReader
  private readonly clock: Clock
  private readonly build: BlockSource
  private latest: Promise<PendingBlock> | undefined
  private isCurrent = false
  /** `latest` waits for the build before it, and will see the pool as it is then. */
  private isQueued = false

  constructor(chain: ChainReader, clock: Clock, build: BlockSource) {
    this.chain = chain
    this.clock = clock
    this.build = build
  }

  invalidate(): void {
    this.isCurrent = false
  }

  get(): Promise<PendingBlock> {
    if (this.latest && (this.isCurrent || this.isQueued)) return this.latest
    const next = (): Promise<PendingBlock> => this.buildNow()
    this.isQueued = true
    this.latest = (this.latest ?? Promise.resolve()).then(next, next)
    this.latest.catch(() => this.invalidate())
    return this.latest
  }

  private async buildNow(): Promise<PendingBlock> {
    const { chain } = this
    this.isQueued = false
    this.isCurrent = true
    const head = chain.head()
    const timestamp = nextTimestamp(head, this.clock)
    const difficulty = isMergedAfter(chain.config, head, chain) ? 0n : head.difficulty || 1n
    const { block, receipts, senders } = await this.build(head, { timestamp, difficulty }, { urgent: false })
    return { block, senders, receipts: decodeSlimReceipts(receipts) }
  }
}
