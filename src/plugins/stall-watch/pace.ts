import { orderByTip } from '../../builder/ordering.ts'
import type { PluginContext, SyncProgress } from '../../plugin/index.ts'
import { toHex } from '../../primitives/bytes.ts'
import { nextBaseFee } from '../../primitives/fees.ts'
import type { HeadPace } from '../../runtime/stall.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { TxPool } from '../txpool/service.ts'

const MISSED_PERIODS = 3
/** For a block that is sealed out of turn to be sent and imported. */
const DELIVERY_MS = 2 * SECOND_MS
/** Four of mainnet's slots: a proposer or two often miss theirs. */
const MERGED_PATIENCE_MS = 48 * SECOND_MS
/** Blocks are found at random. At 13 s a block, one gap in ten thousand is this long. */
const ETHASH_PATIENCE_MS = 2 * MINUTE_MS
/** A sync imports in batches, and waits 8 s or more before it gives up on a request. */
const SYNC_PATIENCE_MS = 15 * SECOND_MS

interface Rhythm {
  /** How long the head may stand still. */
  readonly patienceMs: number
  readonly isOnDemand: boolean
}

function rhythmOf({ settings, chain, node }: PluginContext): Rhythm {
  const { engine } = chain.config
  const ofPeriod = (period: number, skipsEmptyBlocks = false): Rhythm => ({
    patienceMs: MISSED_PERIODS * Math.max(1, period) * SECOND_MS + DELIVERY_MS,
    isOnDemand: period === 0 || skipsEmptyBlocks,
  })
  if (settings.dev) return ofPeriod(Number(settings['dev.period']))
  if (node.eth.isMerged()) return { patienceMs: MERGED_PATIENCE_MS, isOnDemand: false }
  if (engine.kind === 'clique') return ofPeriod(engine.period, engine.skipsEmptyBlocks)
  return { patienceMs: ETHASH_PATIENCE_MS, isOnDemand: false }
}

/** Judges whether the head keeps its time. It goes by the monotonic clock, since the other may be what is wrong. */
export class PaceKeeper {
  private readonly context: PluginContext
  private position = ''
  private tasksDone = 0
  private movedAtMs = 0
  private demandSinceMs: number | undefined
  private last: HeadPace = 'moving'

  constructor(context: PluginContext) {
    this.context = context
  }

  get stillMs(): number {
    return this.context.clock.monotonic() - this.movedAtMs
  }

  /** Call it at short intervals: it sees progress only by looking. */
  judge(): HeadPace {
    const { chain, clock, node } = this.context
    const sync = node.sync.progress()
    const position = [toHex(chain.head().hash), chain.historyHead().number, sync?.state?.bytes ?? 0].join()
    if (this.hasDownloaded(sync) || position !== this.position) {
      this.position = position
      this.movedAtMs = clock.monotonic()
      this.demandSinceMs = undefined
      this.last = 'moving'
    } else {
      this.last = this.whileStill(sync !== undefined)
    }
    return this.last
  }

  /** On a slow link, much arrives before anything can be stored. What is fetched again after a failure is no progress. */
  private hasDownloaded(sync: SyncProgress | undefined): boolean {
    const before = this.tasksDone
    this.tasksDone = sync?.queues.reduce((sum, { done }) => sum + done, 0) ?? 0
    const hasMoved = this.tasksDone > before && this.context.node.sync.stalls('late').length === 0
    return hasMoved || (sync?.stage === 'headers' && sync.blocksPerSecond > 0)
  }

  private whileStill(isSyncing: boolean): HeadPace {
    const { patienceMs, isOnDemand } = rhythmOf(this.context)
    const nowMs = this.context.clock.monotonic()
    const hasDemand = isOnDemand && (isSyncing || this.hasPayingTransaction())
    this.demandSinceMs = hasDemand ? (this.demandSinceMs ?? nowMs) : undefined
    const limitMs = isSyncing && this.last !== 'late' ? Math.max(patienceMs, SYNC_PATIENCE_MS) : patienceMs
    if (this.stillMs < patienceMs) return 'moving'
    if (!isOnDemand) return this.stillMs < limitMs ? 'moving' : 'late'
    return nowMs - (this.demandSinceMs ?? nowMs) < limitMs ? 'idle' : 'late'
  }

  /** Anyone can send one that no block would take, and that must not look like a stall. */
  private hasPayingTransaction(): boolean {
    const { chain, node } = this.context
    const pool = node.services.find(TxPool)
    if (!pool || pool.counts().pending === 0) return false
    const firsts = pool
      .content()
      .map(({ pending }) => pending.slice(0, 1).filter(({ tx }) => tx.blobHashes.length === 0))
    const [best] = orderByTip(firsts, nextBaseFee(chain.config, chain.head()))
    return best !== undefined
  }
}
