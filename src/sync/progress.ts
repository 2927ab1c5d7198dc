import type { ChainReader } from '../chain/types.ts'
import { toHex } from '../primitives/bytes.ts'
import { every, type Timer } from '../runtime/clock.ts'
import { formatDuration } from '../runtime/duration.ts'
import type { Environment } from '../runtime/environment.ts'
import { Feed } from '../runtime/feed.ts'
import { MiB, SECOND_MS } from '../runtime/units.ts'
import { SyncGauges } from './gauges.ts'
import type { QueueProgress, StateProgress, SyncEvent, SyncProgress } from './types.ts'

const REPORT_MS = SECOND_MS
/** Rates are taken over this many reports, which span several imports. */
const RATE_SAMPLES = 15
const REPORTS_PER_LOG_LINE = 5

interface Sample {
  readonly atMs: number
  readonly blocks: number
  readonly gas: number
}

/** Follows one sync at a time, and reports it as events and in the log. */
export class ProgressMeter {
  readonly events = new Feed<SyncEvent>()
  private readonly chain: ChainReader
  private readonly env: Environment
  private readonly gauges: SyncGauges
  /** Set while a sync is in progress. */
  private timer: Timer | undefined
  private stage: SyncProgress['stage'] = 'blocks'
  private startingBlock = 0
  private currentBlock = 0
  private highestBlock = 0
  private headersToFetch = 0
  private gas = 0
  private samples: Sample[] = []
  private reports = 0
  private state: (() => StateProgress | undefined) | undefined
  private queues: (() => QueueProgress[]) | undefined
  /** Above the pivot, which is all that the stages before it know of. */
  private chainHeight = 0

  constructor(chain: ChainReader, env: Environment) {
    this.chain = chain
    this.env = env
    this.gauges = new SyncGauges(env.metrics)
  }

  current(): SyncProgress | undefined {
    return this.timer && this.snapshot()
  }

  /** How things stand between two attempts at a pivot. */
  paused(state: StateProgress | undefined): SyncProgress {
    const { number } = this.chain.historyHead()
    const blocks = { startingBlock: number, currentBlock: number, highestBlock: Math.max(number, this.highestBlock) }
    return {
      stage: 'blocks',
      ...blocks,
      blocksPerSecond: 0,
      gasPerSecond: 0,
      secondsLeft: undefined,
      queues: [],
      state,
    }
  }

  withQueues(queues: () => QueueProgress[]): void {
    this.queues = queues
  }

  /** Headers are being fetched downward from this number. */
  headersBelow(highest: number): void {
    const { number } = this.chain.historyHead()
    this.headersToFetch = Math.max(0, highest - number)
    this.enter('headers', number, Math.max(number, highest))
  }

  headersLeft(count: number): void {
    this.headersToFetch = Math.max(0, count)
  }

  /** State is being downloaded too, until this sync ends. */
  withState(state: () => StateProgress | undefined, chainHeight: number): void {
    this.chainHeight = chainHeight
    this.state = state
  }

  /** Blocks are being imported. Call it again as the end moves. */
  blocksAhead(ancestor: number, highest: number): void {
    if (this.timer && this.stage === 'blocks') this.highestBlock = highest
    else this.enter('blocks', ancestor, highest)
  }

  imported(number: number, gas: bigint): void {
    this.currentBlock = number
    this.gas += Number(gas)
  }

  done(): void {
    if (!this.end()) return
    const { number, hash } = this.chain.head()
    if (this.currentBlock > this.startingBlock) this.env.log.info('Synced', { block: number, hash: toHex(hash) })
    this.events.emit({ kind: 'done', head: { number, hash } })
  }

  failed(code: string, message: string): void {
    if (this.end()) this.events.emit({ kind: 'failed', code, message })
  }

  private end(): boolean {
    const { timer } = this
    this.timer = undefined
    this.state = undefined
    this.queues = undefined
    this.chainHeight = 0
    this.gauges.show(undefined)
    timer?.cancel()
    return timer !== undefined
  }

  private enter(stage: SyncProgress['stage'], from: number, highest: number): void {
    this.stage = stage
    this.startingBlock = from
    this.currentBlock = from
    this.highestBlock = highest
    this.samples = [this.sample()]
    if (this.timer) return
    this.reports = 0
    this.timer = every(this.env.clock, REPORT_MS, () => this.report())
    this.events.emit({ kind: 'started', progress: this.snapshot() })
  }

  private left(): number {
    return this.stage === 'headers' ? this.headersToFetch : this.highestBlock - this.currentBlock
  }

  private sample(): Sample {
    const blocks = this.stage === 'headers' ? this.highestBlock - this.headersToFetch : this.currentBlock
    return { atMs: this.env.clock.monotonic(), blocks, gas: this.gas }
  }

  private snapshot(): SyncProgress {
    const { stage, startingBlock, currentBlock } = this
    const last = this.sample()
    const [first = last] = this.samples
    const seconds = Math.max(1, last.atMs - first.atMs) / SECOND_MS
    // The count steps back when the blocks after a pivot are fetched again, to be executed.
    const blocksPerSecond = Math.max(0, last.blocks - first.blocks) / seconds
    const gasPerSecond = (last.gas - first.gas) / seconds
    const secondsLeft = blocksPerSecond > 0 ? this.left() / blocksPerSecond : undefined
    return {
      stage,
      startingBlock,
      currentBlock,
      highestBlock: Math.max(this.highestBlock, this.chainHeight),
      blocksPerSecond,
      gasPerSecond,
      secondsLeft,
      queues: this.queues?.() ?? [],
      state: this.state?.(),
    }
  }

  private report(): void {
    const progress = this.snapshot()
    this.samples = [...this.samples.slice(1 - RATE_SAMPLES), this.sample()]
    this.gauges.show(progress)
    this.events.emit({ kind: 'progress', progress })
    if (this.reports++ % REPORTS_PER_LOG_LINE !== 0) return
    if (progress.state && this.chain.stateDownload()) this.logState(progress.state)
    // With nothing known to be left, it is waiting for the target's header, and a stall will say so.
    if (this.left() <= 0) return
    const { currentBlock, highestBlock, blocksPerSecond, gasPerSecond, secondsLeft } = progress
    const perSecond = Number(blocksPerSecond.toFixed(1))
    const timeLeft = secondsLeft === undefined ? 'unknown' : formatDuration(secondsLeft * SECOND_MS)
    if (this.stage === 'headers') this.env.log.info('Fetching headers', { left: this.left(), perSecond, timeLeft })
    else {
      const rates = { blocksPerSecond: perSecond, mgasPerSecond: Number((gasPerSecond / 1e6).toFixed(1)) }
      this.env.log.info('Syncing', { block: currentBlock, of: highestBlock, ...rates, timeLeft })
    }
  }

  private logState({ phase, shareDone, accounts, slots, codes, nodes, bytes, ...state }: StateProgress): void {
    const { log } = this.env
    const mib = Math.round(bytes / MiB)
    if (phase === 'healing') log.info('Healing state', { nodes, pending: state.pendingNodes + state.pendingCodes, mib })
    else log.info('Downloading state', { done: `${(100 * shareDone).toFixed(1)}%`, accounts, slots, codes, mib })
  }
}
