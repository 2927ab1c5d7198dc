import { join } from 'node:path'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as pause } from 'node:timers/promises'
import { hasRecordedChain, recordedChain } from '../interop/support/chains.ts'
import { Lab } from '../interop/support/lab.ts'
import type { RunningNode } from '../interop/support/running-node.ts'
import { createNode } from '../src/node/create-node.ts'
import { toHex } from '../src/primitives/bytes.ts'
import { MINUTE_MS, SECOND_MS } from '../src/runtime/units.ts'
import { type Benchmark, median, seconds } from './benchmark.ts'

const LOOPBACK = { addr: '127.0.0.1', nodiscover: true, netrestrict: ['127.0.0.0/8'], ipcdisable: true }
const NANOSECONDS_PER_MS = 1e6
/** The delay of an idle node shows how much is due to other work on the machine. */
const IDLE_MS = 5 * SECOND_MS

/** The syncing node runs in this process, so that its main thread is the one measured. */
async function measure(source: RunningNode, datadir: string, genesis: string, head: string) {
  const node = await createNode({ datadir, genesis, settings: { ...LOOPBACK, syncmode: 'full' } })
  try {
    await node.start()
    const delay = monitorEventLoopDelay({ resolution: 1 })
    delay.enable()
    await pause(IDLE_MS)
    const idleP99Ms = delay.percentile(99) / NANOSECONDS_PER_MS
    delay.reset()
    const elapsed = await seconds(async () => {
      await node.request({ method: 'admin_addPeer', params: [source.enode] })
      await source.program.until('the sync', () => toHex(node.chain.head().hash) === head, 15 * MINUTE_MS)
    })
    delay.disable()
    let gas = 0
    for (let number = 1; number <= node.chain.head().number; number++) gas += Number(node.chain.header(number)?.gasUsed)
    return {
      idleP99Ms,
      mgasPerSecond: gas / 1e6 / elapsed,
      p99Ms: delay.percentile(99) / NANOSECONDS_PER_MS,
      longestMs: delay.max / NANOSECONDS_PER_MS,
    }
  } finally {
    await node.stop()
  }
}

export default {
  description: "full sync of clique-busy over TCP, and the main thread's event-loop delay meanwhile",
  async run(report) {
    if (!hasRecordedChain('clique-busy')) return report.note('skipped: chains/clique-busy is not in KEELSON_DATA')
    const chain = recordedChain('clique-busy')
    const lab = new Lab()
    try {
      const source = await lab.startKeelson(chain)
      const runs = []
      for (let run = 0; run < report.runs; run++) {
        runs.push(await measure(source, join(lab.folder, `run-${run}`), chain.genesis, chain.head))
      }
      report.figure('Sync', median(runs.map(({ mgasPerSecond }) => mgasPerSecond)), 'Mgas/s')
      report.figure(
        'Event-loop delay, 99th percentile (target: under 50)',
        median(runs.map(({ p99Ms }) => p99Ms)),
        'ms',
      )
      report.figure('The same, idle', median(runs.map(({ idleP99Ms }) => idleP99Ms)), 'ms')
      report.figure('Event-loop delay, longest', median(runs.map(({ longestMs }) => longestMs)), 'ms')
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
