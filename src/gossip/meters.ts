import type { Penalty } from '../p2p/disconnect.ts'
import type { Peer } from '../p2p/types.ts'
import type { Counter, Gauge, Metrics } from '../runtime/metrics.ts'
import { SECOND_MS } from '../runtime/units.ts'

/** How many entries each of a service's tables holds, by the table's name. */
export type TableSizes = Readonly<Record<string, number>>

export const SAMPLE_PERIOD_MS = SECOND_MS

/** The metrics of one kind of gossip. */
export class GossipMeters {
  private readonly kind: string
  private readonly arrivals: Counter
  private readonly sends: Counter
  private readonly fetches: Counter
  private readonly discards: Counter
  private readonly drops: Counter
  private readonly entries: Gauge

  constructor(metrics: Metrics, kind: 'block' | 'transaction') {
    const counter = (name: string, label: string, help: string): Counter =>
      metrics.counter({ name: `gossip_${name}_total`, help, labels: ['kind', label] })
    this.kind = kind
    this.arrivals = counter('received', 'form', 'Blocks, transactions and their hashes from peers')
    this.sends = counter('sent', 'form', 'Blocks, transactions and their hashes to peers')
    this.fetches = counter('fetches', 'outcome', 'Attempts to fetch what was announced')
    this.discards = counter('discarded', 'reason', 'Items let go because of a limit')
    this.drops = counter('dropped_peers', 'reason', 'Peers dropped for what they gossiped')
    this.entries = metrics.gauge({
      name: 'gossip_entries',
      help: "Entries in the fetchers' tables, and in all peers' queues and known sets",
      labels: ['kind', 'table'],
    })
  }

  received(form: 'whole' | 'hash' | 'fetched', count = 1): void {
    this.arrivals.add(count, { kind: this.kind, form })
  }

  sent(form: 'whole' | 'hash', count = 1): void {
    this.sends.add(count, { kind: this.kind, form })
  }

  fetched(outcome: 'complete' | 'partial' | 'failed' | 'timeout'): void {
    this.fetches.add(1, { kind: this.kind, outcome })
  }

  discarded(reason: 'announcement_cap' | 'import_queue' | 'send_queue' | 'distance' | 'expired', count = 1): void {
    this.discards.add(count, { kind: this.kind, reason })
  }

  /** Counts a peer's offence, and drops it. The peer leaves before this returns, so finish with the tables first. */
  drop(peer: Pick<Peer, 'penalise'>, reason: string, why: string, penalty: Penalty = 'misbehaved'): void {
    this.drops.add(1, { kind: this.kind, reason })
    peer.penalise(penalty, why)
  }

  sample(sizes: TableSizes): void {
    for (const [table, size] of Object.entries(sizes)) this.entries.set(size, { kind: this.kind, table })
  }
}

export function sumOf<Item>(items: Iterable<Item>, count: (item: Item) => number): number {
  let sum = 0
  for (const item of items) sum += count(item)
  return sum
}
