import type { EthPeer } from '../protocols/eth/types.ts'
import type { Snap } from '../protocols/snap/types.ts'
import { sleep } from '../runtime/clock.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { type Destination, toExecution, toHistory } from './destination.ts'
import { PIVOT_DEPTH } from './pivot.ts'
import type { Round, SyncContext } from './round.ts'
import { StateSync } from './state/state-sync.ts'
import type { SyncMode } from './types.ts'

const LOOK_MS = 250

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
  private lastState = { bytes: 0, atMs: 0 }

  constructor(context: SyncContext, mode: SyncMode, snap: Snap | undefined) {
    this.context = context
    this.mode = mode
    this.snap = snap
    this.state = new StateSync({ ...context, snap: mode === 'snap' ? snap : undefined, log: context.env.log })
  }

  /** For the blocks after the pivot, or for all of them if there is none. */
  get destination(): Destination {
    return this.mode === 'light' ? toHistory(this.context.downloads, []) : toExecution(this.context.writer)
  }

  /** Only a chain that has executed nothing can take its state from peers. */
  get mayUsePivot(): boolean {
    const { chain } = this.context
    return (this.mode === 'fast' || this.mode === 'snap') && chain.head().number === 0 && chain.oldestState() === 0
  }

  /** Whether to go to a pivot first, given how high the chain is. If not, the chain is left ready for `destination`. */
  async wantsPivot(round: Round, height: number): Promise<boolean> {
    const { chain, downloads, env } = this.context
    if (this.mode === 'light') return false
    const isUnderWay = chain.stateDownload() !== undefined
    if (this.mode !== 'full' && !isUnderWay) {
      if (!this.mayUsePivot) this.mode = 'full'
      else if (height <= PIVOT_DEPTH) this.fallBack('the chain is too short for a pivot')
      else if (!(await this.findServer(round, height))) this.fallBack('no peer serves its state')
    }
    if (this.mode === 'full' && isUnderWay) {
      env.log.warn('Dropping the unfinished download, to execute the chain from its genesis')
      await downloads.abandonState()
    }
    this.height = height
    this.lastState.atMs ||= env.clock.monotonic()
    return this.mode !== 'full'
  }

  /** Peers that offer the protocol may still never send any state. */
  noteStall(): void {
    const { chain, eth, env } = this.context
    if (this.mode === 'light' || !chain.stateDownload()) return
    const { bytes } = this.state.counts
    const nowMs = env.clock.monotonic()
    if (bytes > this.lastState.bytes || eth.peers().length === 0 || !this.state.isRunning)
      this.lastState = { bytes, atMs: nowMs }
    else if (nowMs - this.lastState.atMs >= patienceMs(this.height)) this.fallBack('no peer sends its state')
  }

  private serves(peer: EthPeer): boolean {
    return this.mode === 'snap' ? this.snap?.of(peer) !== undefined : peer.features.nodeData
  }

  private async findServer({ signal }: Round, height: number): Promise<boolean> {
    const { eth, env } = this.context
    const isServed = (): boolean => eth.peers().some((peer) => this.serves(peer))
    for (let waitedMs = 0; !isServed() && waitedMs < patienceMs(height); waitedMs += LOOK_MS) {
      if (waitedMs === 0) env.log.info('Waiting for a peer that serves state', { mode: this.mode })
      await sleep(env.clock, LOOK_MS, signal)
    }
    return isServed()
  }

  private fallBack(why: string): void {
    this.context.env.log.info('Falling back to full sync', { from: this.mode, why })
    this.mode = 'full'
  }
}
