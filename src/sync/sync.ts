import type { JobRunner } from '../chain/jobs.ts'
import { Setbacks } from '../chain/setbacks.ts'
import type { ChainReader, ChainWriter, DownloadWriter } from '../chain/types.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import type { Hash } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { FUTURE_BLOCK } from '../primitives/invalid-block.ts'
import type { Eth, EthPeer } from '../protocols/eth/types.ts'
import type { Snap } from '../protocols/snap/types.ts'
import { onClockJump, sleep, type Timer } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf, expectDefined, KeelsonError, messageOf } from '../runtime/errors.ts'
import { Feed, type Subscribable, type Unsubscribe } from '../runtime/feed.ts'
import type { HeadPace, Stall } from '../runtime/stall.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { MiB, SECOND_MS } from '../runtime/units.ts'
import type { Database } from '../store/database.ts'
import { syncBackward } from './backward.ts'
import { syncForward } from './forward.ts'
import { HeaderStore } from './header-store.ts'
import { InvalidChain, Leads } from './leads.ts'
import { PeerRates } from './peer-rates.ts'
import { ProgressMeter } from './progress.ts'
import { type Round, runRound, type SyncContext } from './round.ts'
import { Strategy } from './strategy.ts'
import type { BadBlock, PeerRate, SyncEvent, SyncMode, SyncProgress, SyncService } from './types.ts'

export interface SyncOptions {
  readonly eth: Eth
  readonly chain: ChainReader
  readonly writer: ChainWriter
  readonly downloads: DownloadWriter
  readonly jobs: JobRunner
  /** Default `full`. */
  readonly mode?: SyncMode | undefined
  readonly snap?: Snap | undefined
  /** Holds headers between their download and their import. Not the chain's own, which has another writer. */
  readonly database: Database
  /** For blocks that wait to be imported. Default 64 MiB. */
  readonly bufferBytes?: number | undefined
}

const DEFAULT_BUFFER_BYTES = 64 * MiB
/** Gives gossip the first chance at a block or two, and picks up leads whose rest is over. */
const CHECK_MS = 2 * SECOND_MS
/** After a fault of our own, which an immediate retry would only repeat. */
const LOCAL_FAULT_PAUSE_MS = 10 * SECOND_MS
/** Lets the peer that disputed a pivot come out of a rest. */
const DISPUTE_PAUSE_MS = 2 * SECOND_MS
/** No reorg of a trusted head is this deep, so a sync with more left than this is still on the right way. */
const FAR_FROM_TARGET_BLOCKS = 1024

const LEAD_FAILURES: readonly unknown[] = ['TIMEOUT', 'WITHHELD', 'CHAIN_CHANGED', 'STALLED']
/** `HAS_STATE`: a block was sealed or relayed just as a download began, so the next round executes. */
const INTERRUPTIONS: readonly unknown[] = ['CANCELLED', 'PEER_LEFT', 'HAS_STATE']
/** Any peer may be the cause. */
const BLAMELESS_FAILURES: readonly unknown[] = [FUTURE_BLOCK, 'STATE_STALLED']
const STALLS: readonly unknown[] = ['STALLED', 'STATE_STALLED']
const HOPELESS: readonly unknown[] = ['UNREACHABLE_TARGET', 'UNSUPPORTED_FORK', 'REORG_TOO_DEEP']

const hashOf = (target: Hash | Header): Hash => ('hash' in target ? target.hash : target)

/** Runs one round at a time: towards the trusted head if there is one, and otherwise after the best peer. */
class Downloader implements SyncService {
  readonly events: Subscribable<SyncEvent>
  readonly badBlocks = new Feed<BadBlock>()
  private readonly context: SyncContext
  private readonly strategy: Strategy
  private readonly store: HeaderStore
  private readonly leads: Leads
  private readonly setbacks: Setbacks
  private readonly tasks: TaskGroup
  private target: Hash | Header | undefined
  private running: { readonly cancel: AbortController; readonly toTarget: boolean } | undefined
  private clockWatch: Timer | undefined
  private unsubscribe: Unsubscribe | undefined

  constructor(
    { database, mode = 'full', snap, bufferBytes = DEFAULT_BUFFER_BYTES, ...parts }: SyncOptions,
    env: Environment,
  ) {
    const progress = new ProgressMeter(parts.chain, env)
    this.context = { ...parts, bufferBytes, env, progress, rates: new PeerRates(() => parts.eth.peers()) }
    this.strategy = new Strategy(this.context, mode, snap)
    this.events = progress.events
    this.store = new HeaderStore(database)
    this.leads = new Leads(parts.eth, parts.chain, env.clock)
    this.setbacks = new Setbacks(parts.chain, env.clock)
    this.tasks = new TaskGroup(env.clock, (_, error) => env.log.error('Sync failed', { error: messageOf(error) }))
  }

  start(): void {
    this.unsubscribe = this.context.eth.joined.subscribe(() => this.wake())
    this.tasks.spawn('roll back', () => this.strategy.dropUnfounded())
    this.tasks.every('check peers', CHECK_MS, () => this.wake())
    this.clockWatch = onClockJump(this.context.env.clock, () => this.leads.endRests())
    this.wake()
  }

  async stop(): Promise<void> {
    this.unsubscribe?.()
    this.clockWatch?.cancel()
    const stopped = this.tasks.stop()
    this.running?.cancel.abort(new KeelsonError('CANCELLED', 'the node is stopping'))
    await stopped
  }

  progress(): SyncProgress | undefined {
    const { progress } = this.context
    return (
      progress.current() ?? (this.strategy.lacksState ? progress.paused(this.strategy.state.progress()) : undefined)
    )
  }

  stalls(pace: HeadPace): Stall[] {
    return this.setbacks.stalls(pace, this.context.eth.peers())
  }

  ratesOf(peer: EthPeer): Record<string, PeerRate> {
    return this.context.rates.measured(peer)
  }

  poke(peer: EthPeer): void {
    this.leads.poke(peer)
    this.wake()
  }

  syncTo(target: Hash | Header): void {
    const previous = this.target && hashOf(this.target)
    if (previous?.equals(hashOf(target))) return
    this.target = target
    this.context.eth.assumeMerged()
    if (!this.leadsTowards(target, previous)) {
      this.running?.cancel.abort(new KeelsonError('CANCELLED', 'a new head was given'))
    }
    this.wake()
  }

  dropTarget(): void {
    this.target = undefined
    if (this.running?.toTarget) this.running.cancel.abort(new KeelsonError('CANCELLED', 'the head is known already'))
  }

  /** Whether the round in progress is worth finishing before the new target gets its own. */
  private leadsTowards(target: Hash | Header, previous: Hash | undefined): boolean {
    const progress = this.context.progress.current()
    if (!this.running?.toTarget || !progress) return false
    // A pivot follows the target by itself.
    if (this.strategy.lacksState && this.strategy.mayUsePivot) return true
    if (this.context.chain.header(hashOf(target))) return false
    const isChild = 'hash' in target && previous?.equals(target.parentHash) === true
    return isChild || progress.highestBlock - progress.currentBlock > FAR_FROM_TARGET_BLOCKS
  }

  private wake(): void {
    if (this.running || !this.unsubscribe || this.tasks.signal.aborted) return
    const { target } = this
    const lead = target ? undefined : this.leads.take()
    if (!target && !lead) return
    const cancel = new AbortController()
    this.running = { cancel, toTarget: target !== undefined }
    this.tasks.spawn('round', async (stopped) => {
      try {
        // Not inside the caller's turn, so that its own listeners are in place, and rounds cannot spin.
        await sleep(this.context.env.clock, 0, stopped)
        const pauseMs = await (lead
          ? this.follow(lead, cancel.signal)
          : this.reach(expectDefined(target, 'the target'), cancel.signal))
        if (pauseMs > 0) await sleep(this.context.env.clock, pauseMs, stopped)
      } finally {
        this.running = undefined
      }
      this.wake()
    })
  }

  /** Runs a round and reports its outcome. Returns the error that ended it, if any. */
  private async attempt(cancel: AbortSignal, work: (round: Round) => Promise<void>): Promise<unknown> {
    const { progress, chain, eth } = this.context
    const before = chain.head().hash
    try {
      await runRound(this.context, cancel, work)
      this.setbacks.clear()
      progress.done()
      return undefined
    } catch (error) {
      if (codeOf(error) === 'STATE_STALLED') this.strategy.noteStateStall()
      await this.strategy.dropUnfounded().catch((fault) => this.localFault(fault))
      progress.failed(String(codeOf(error) ?? 'INTERNAL'), messageOf(error))
      return error
    } finally {
      if (!chain.head().hash.equals(before)) eth.announceHead()
    }
  }

  /** Returns how long to pause. */
  private async follow(lead: EthPeer, cancel: AbortSignal): Promise<number> {
    const { chain } = this.context
    const { log } = this.context.env
    const startNumber = chain.historyHead().number
    const error = await this.attempt(cancel, async (round) => {
      const refusal = await syncForward(round, this.strategy, lead)
      if (refusal?.kind === 'invalid') throw new InvalidChain(refusal)
      if (refusal?.kind === 'too-deep') throw new PeerFault('useless', refusal.code, refusal.message)
      if (refusal) throw new KeelsonError(refusal.code, refusal.message)
    })
    const code = codeOf(error)
    const why = messageOf(error)
    if (error === undefined) this.leads.succeeded(lead)
    else if (INTERRUPTIONS.includes(code)) log.debug('Sync interrupted', { why })
    else if (code === 'DISPUTED') log.info('The pivot is put off', { why })
    // Only this peer is given up, since a single header with a late time is all that it takes to get here.
    else if (code === 'UNSUPPORTED_FORK' || code === 'NEEDS_TARGET') {
      this.leads.retire(lead)
      if (code === 'UNSUPPORTED_FORK') this.setbacks.note('unsupported_fork', why, lead)
      log.error('Sync stopped', { why })
    } else {
      // A poke may have been all that showed it to be ahead.
      if (code !== 'WITHHELD') this.leads.poke(lead)
      const gaveBlocks = chain.historyHead().number > startNumber
      if (error instanceof PeerFault) lead.penalise(error.penalty, why)
      else if (LEAD_FAILURES.includes(code)) this.leads.failed(lead, why)
      else if (BLAMELESS_FAILURES.includes(code)) this.leads.putOff(lead, gaveBlocks)
      else return this.localFault(error)
      this.setbacks.failed(error, error instanceof InvalidChain ? 'blocks_refused' : 'sync_stalled', lead)
      log[code === FUTURE_BLOCK && gaveBlocks ? 'debug' : 'warn']('Could not sync from a peer', { peer: lead.id, why })
    }
    return code === 'DISPUTED' ? DISPUTE_PAUSE_MS : 0
  }

  /** Returns how long to pause. */
  private async reach(target: Hash | Header, cancel: AbortSignal): Promise<number> {
    const { log } = this.context.env
    let invalid = false
    this.context.progress.headersBelow('hash' in target ? target.number : 0)
    const error = await this.attempt(cancel, async (round) => {
      const refused = await syncBackward(round, this.strategy, this.store, target, () => this.target)
      if (!refused) return
      const { refusal, parentHash } = refused
      invalid = refusal.kind === 'invalid'
      if (invalid && parentHash) this.badBlocks.emit({ refusal, target: refused.target, latestValid: parentHash })
      throw new KeelsonError(refusal.code, refusal.message)
    })
    const code = codeOf(error)
    const hopeless = invalid || HOPELESS.includes(code)
    if ((error === undefined || hopeless) && this.target === target) this.target = undefined
    if (hopeless || STALLS.includes(code)) this.setbacks.failed(error, invalid ? 'blocks_refused' : 'sync_stalled')
    if (hopeless) log.error('Sync stopped', { why: messageOf(error) })
    else if (STALLS.includes(code)) log.warn('Sync is stalled, and keeps trying', { why: messageOf(error) })
    else if (error !== undefined && !INTERRUPTIONS.includes(code)) return this.localFault(error)
    return 0
  }

  private localFault(error: unknown): number {
    this.setbacks.failed(error)
    this.context.env.log.error('Sync failed, and will be tried again', { error: messageOf(error) })
    return LOCAL_FAULT_PAUSE_MS
  }
}

/** Nothing is fetched before `start`, though `syncTo` may be called. */
export function createSync(options: SyncOptions, env: Environment): SyncService {
  return new Downloader(options, env)
}
