import type { EthPeer } from '../protocols/eth/types.ts'
import type { Snap } from '../protocols/snap/types.ts'
import { sleep } from '../runtime/clock.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { PIVOT_DEPTH } from './pivot.ts'
import type { Round, SyncContext } from './round.ts'
import { StateSync } from './state/state-sync.ts'
import type { SyncMode } from './types.ts'

const LOOK_MS = 250
/** Each costs a few seconds, and gives a heavier chain one more chance to prove itself. */
const MAX_DISPUTES = 8

/**
 * How long to wait for a peer that serves state. Falling back cannot be undone, and costs more the longer the chain is:
 * seconds for a private network, a week for mainnet.
 */
function patienceMs(height: number): number {
  return Math.min(30 * MINUTE_MS, Math.max(3 * SECOND_MS, height))
}

/** Decides whether the chain's state is downloaded or executed, and falls back to executing when it must. */
export class Strategy {
  readonly state: StateSync
  private readonly context: SyncContext
  private readonly snap: Snap | undefined
  private mode: SyncMode
  private height = 0
  private disputes = 0
  private lastState = { bytes: 0, atMs: 0 }

  constructor(context: SyncContext, mode: SyncMode, snap: Snap | undefined) {
    this.context = context
    this.mode = mode
    this.snap = snap
    this.state = new StateSync({ ...context, snap: mode === 'snap' ? snap : undefined, log: context.env.log })
  }

  /** Whether a fast or snap sync has begun and not finished. */
  get lacksState(): boolean {
    return this.context.chain.stateDownload() !== undefined
  }

  /** Only a chain that has executed nothing can take its state from peers. */
  get mayUsePivot(): boolean {
    const { chain } = this.context
    return this.mode !== 'full' && chain.head().number === 0 && chain.oldestState() === 0
  }

  /** Whether to go to a pivot first, given how high the chain is. If not, the chain is left ready to execute. */
  async wantsPivot(round: Round, height: number): Promise<boolean> {
    const { chain, downloads, env } = this.context
    const stored = chain.historyHead().number
    const hasMuchToLose = stored > 2 * PIVOT_DEPTH
    this.height = Math.max(height, stored)
    this.lastState.atMs ||= env.clock.monotonic()
    if (this.mayUsePivot) {
      // One peer's short chain does not rule out a pivot on another's, until a block of it has been executed.
      if (height <= PIVOT_DEPTH && !hasMuchToLose) this.reportFallback('the chain is too short for a pivot')
      else if (hasMuchToLose || (await this.findServer(round, height))) return this.mayUsePivot
      else this.fallBack('no peer serves its state')
    }
    if (chain.stateDownload()) {
      env.log.warn('Dropping the unfinished download, to execute the chain from its genesis')
      await downloads.abandonState()
    }
    return false
  }

  /** Undoes a download that rests on no verified block, so that a boast cannot leave the node without a state. */
  async dropUnfounded(): Promise<void> {
    const { chain, downloads } = this.context
    if (this.lacksState && chain.historyHead().number === 0) await downloads.abandonState()
  }

  /** Whether to put off a pivot that a peer objects to. Only so often, since objecting costs nothing. */
  heedsDispute(): boolean {
    return this.disputes++ < MAX_DISPUTES
  }

  /** Peers that offer the protocol may still never send any state. */
  noteStateStall(): void {
    const { chain, eth, env } = this.context
    const bytes = this.state.progress()?.bytes ?? 0
    const nowMs = env.clock.monotonic()
    // With no history either, the pivot may be a lead's invention.
    if (bytes > this.lastState.bytes || eth.peers().length === 0 || chain.historyHead().number === 0) {
      this.lastState = { bytes, atMs: nowMs }
    } else if (nowMs - this.lastState.atMs >= patienceMs(this.height)) this.fallBack('no peer sends its state')
  }

  private serves(peer: EthPeer): boolean {
    return this.mode === 'snap' ? this.snap?.of(peer) !== undefined : peer.features.nodeData
  }

  private async findServer({ signal }: Round, height: number): Promise<boolean> {
    const { chain, eth, env, progress } = this.context
    const isServed = (): boolean => eth.peers().some((peer) => this.serves(peer))
    if (isServed()) return true
    env.log.info('Waiting for a peer that serves state', { mode: this.mode })
    progress.blocksAhead(chain.historyHead().number, height)
    // Time with no peers at all says nothing about what they serve.
    for (let waitedMs = 0; !isServed() && waitedMs < patienceMs(this.height); ) {
      await sleep(env.clock, LOOK_MS, signal)
      if (eth.peers().length > 0) waitedMs += LOOK_MS
    }
    return isServed()
  }

  private fallBack(why: string): void {
    this.reportFallback(why)
    this.mode = 'full'
  }

  private reportFallback(why: string): void {
    this.context.env.log.info('Falling back to full sync', { from: this.mode, why })
  }
}
