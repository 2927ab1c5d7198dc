import type { ChainReader, Refusal } from '../chain/types.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import type { Eth, EthPeer } from '../protocols/eth/types.ts'
import type { Clock } from '../runtime/clock.ts'
import { HOUR_MS, SECOND_MS } from '../runtime/units.ts'
import { PIVOT_DEPTH } from './pivot.ts'

const FIRST_REST_MS = 5 * SECOND_MS
/** Once may be a reorg at the wrong moment, or a hiccup. */
const MAX_FAILURES = 2

interface LeadRecord {
  failures: number
  rests: number
  restUntilMs: number
}

/** A lead's chain has a block that breaks a rule. */
export class InvalidChain extends PeerFault {
  constructor({ code, message }: Refusal) {
    super('misbehaved', code, message)
  }
}

/** Chooses the peer to follow before the merge. */
export class Leads {
  private readonly records = new WeakMap<EthPeer, LeadRecord>()
  private readonly poked = new WeakSet<EthPeer>()
  private readonly eth: Eth
  private readonly chain: ChainReader
  private readonly clock: Clock

  constructor(eth: Eth, chain: ChainReader, clock: Clock) {
    this.eth = eth
    this.chain = chain
    this.clock = clock
  }

  poke(peer: EthPeer): void {
    this.poked.add(peer)
  }

  /** The peer that claims the most total difficulty, if that is more than ours or it was poked. None after the merge. */
  take(): EthPeer | undefined {
    const { chain } = this
    // Part of the way to a pivot, any peer that is about as far as the downloaded history can finish the job.
    const head = chain.head().number
    const floor = Math.max(head, chain.historyHead().number - PIVOT_DEPTH)
    const ours = chain.totalDifficulty(floor) ?? 0n
    const { terminalTotalDifficulty: terminal } = chain.config
    if (terminal !== undefined && ours >= terminal) return undefined
    let best: EthPeer | undefined
    for (const peer of this.eth.peers()) {
      const claimed = peer.head.totalDifficulty
      const resting = (this.records.get(peer)?.restUntilMs ?? 0) > this.clock.monotonic()
      const isPoked = floor === head && this.poked.has(peer)
      if (claimed === undefined || resting || (claimed <= ours && !isPoked)) continue
      if (claimed > (best?.head.totalDifficulty ?? -1n)) best = peer
    }
    if (best) this.poked.delete(best)
    return best
  }

  succeeded(peer: EthPeer): void {
    this.records.delete(peer)
  }

  /** It did not deliver what it claimed. Others get their turn, and it is dropped if it fails again. */
  failed(peer: EthPeer, why: string): void {
    this.rest(peer)
    if (++this.recordOf(peer).failures >= MAX_FAILURES) peer.penalise('useless', why)
  }

  /** Its chain could not be had yet, through no fault of its own. */
  putOff(peer: EthPeer, gaveBlocks: boolean): void {
    if (gaveBlocks) this.recordOf(peer).rests = 0
    this.rest(peer)
  }

  /** For when the clock has been set, since blocks that were in the future may no longer be. */
  endRests(): void {
    for (const peer of this.eth.peers()) {
      const record = this.records.get(peer)
      if (record && Number.isFinite(record.restUntilMs)) Object.assign(record, { rests: 0, restUntilMs: 0 })
    }
  }

  /** Passes it over for a time, longer each time. */
  private rest(peer: EthPeer): void {
    const record = this.recordOf(peer)
    record.restUntilMs = this.clock.monotonic() + Math.min(HOUR_MS, FIRST_REST_MS * 2 ** record.rests++)
  }

  /** Its chain is one that this release cannot follow. */
  retire(peer: EthPeer): void {
    this.recordOf(peer).restUntilMs = Number.POSITIVE_INFINITY
  }

  private recordOf(peer: EthPeer): LeadRecord {
    const record = this.records.get(peer) ?? { failures: 0, rests: 0, restUntilMs: 0 }
    this.records.set(peer, record)
    return record
  }
}
