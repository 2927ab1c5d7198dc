import type { Gauge, Metrics } from '../runtime/metrics.ts'
import type { SyncProgress } from './types.ts'

const TASK_STATES = ['waiting', 'inFlight', 'done'] as const
const STATE_KINDS = ['accounts', 'slots', 'codes', 'nodes'] as const

/** A sync's progress as metrics. */
export class SyncGauges {
  private readonly blocks: Gauge
  private readonly tasks: Gauge
  private readonly items: Gauge
  private readonly bytes: Gauge
  private readonly share: Gauge
  private readonly queueNames = new Set<string>()

  constructor(metrics: Metrics) {
    this.blocks = metrics.gauge({ name: 'sync_blocks_left', help: 'Blocks between the sync and its end; 0 while idle' })
    this.tasks = metrics.gauge({
      name: 'sync_queue_tasks',
      help: "Tasks in each of the downloader's queues",
      labels: ['queue', 'state'],
    })
    this.items = metrics.gauge({ name: 'sync_state_items', help: 'State downloaded so far', labels: ['kind'] })
    this.bytes = metrics.gauge({ name: 'sync_state_bytes', help: 'Size of the state downloaded so far' })
    this.share = metrics.gauge({ name: 'sync_state_ratio', help: 'Share of the account ranges that is downloaded' })
  }

  show(progress: SyncProgress | undefined): void {
    const { highestBlock = 0, currentBlock = 0, queues = [], state } = progress ?? {}
    this.blocks.set(Math.max(0, highestBlock - currentBlock))
    for (const { name } of queues) this.queueNames.add(name)
    for (const name of this.queueNames) {
      const queue = queues.find((open) => open.name === name)
      for (const state of TASK_STATES) this.tasks.set(queue?.[state] ?? 0, { queue: name, state })
    }
    if (!state) return
    for (const kind of STATE_KINDS) this.items.set(state[kind], { kind })
    this.bytes.set(state.bytes)
    this.share.set(state.shareDone)
  }
}
