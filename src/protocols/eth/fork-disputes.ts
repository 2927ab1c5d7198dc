import type { ChainReader } from '../../chain/types.ts'
import type { Environment } from '../../runtime/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../../runtime/units.ts'
import type { ForkSchedule } from './fork-id.ts'
import type { ForkDispute, ForkId } from './types.ts'

/** A node that was turned away may be barred for an hour before it is heard again. */
const DISPUTE_LIFE_MS = HOUR_MS
const REPEAT_WARNING_MS = 10 * MINUTE_MS

/** What the fork IDs in peers' handshakes say of this node's schedule. */
export class ForkDisputes {
  /** By what each shows, so that many strangers cannot hide the one that explains a stop. */
  private readonly latest = new Map<string, { remote: ForkId; atMs: number }>()
  private readonly forks: ForkSchedule
  private readonly chain: Pick<ChainReader, 'head'>
  private readonly env: Pick<Environment, 'clock' | 'log'>
  private nextWarningMs = 0

  constructor(forks: ForkSchedule, chain: ForkDisputes['chain'], env: ForkDisputes['env']) {
    this.forks = forks
    this.chain = chain
    this.env = env
  }

  /** Takes the ID of a peer that has our network ID and genesis. */
  heard({ hash, next }: ForkId): void {
    const { clock, log } = this.env
    const head = this.chain.head()
    const remote = { hash: Buffer.from(hash), next }
    const dispute = this.forks.dispute(head, remote)
    if (dispute) this.latest.set(`${dispute.lacking} ${dispute.stopsHere}`, { remote, atMs: clock.monotonic() })
    if (dispute || !this.forks.foretellsUnknownFork(head, remote) || clock.monotonic() < this.nextWarningMs) return
    this.nextWarningMs = clock.monotonic() + REPEAT_WARNING_MS
    log.warn('A peer has scheduled a fork that this node lacks: check the genesis file, or upgrade', { at: next })
  }

  /** The surest first. */
  current(): ForkDispute[] {
    const oldestMs = this.env.clock.monotonic() - DISPUTE_LIFE_MS
    return [...this.latest.values()]
      .flatMap(({ remote, atMs }) => (atMs > oldestMs && this.forks.dispute(this.chain.head(), remote)) || [])
      .sort((a, b) => Number(b.stopsHere) - Number(a.stopsHere))
  }
}
