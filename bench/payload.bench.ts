import { Lab } from '../interop/support/lab.ts'
import type { RunningNode } from '../interop/support/running-node.ts'
import { type Block, decodeBlock } from '../src/primitives/block.ts'
import { MiB } from '../src/runtime/units.ts'
import { type Benchmark, median, percentile } from './benchmark.ts'
import { blocksIn, type Client, clients, inTurns, peakOwnBytes, settleDisk } from './clients.ts'
import { sendBlock } from './engine.ts'
import { onCopyOfGrownState } from './kept-data.ts'
import { type MixedChain, mixedChain, STATE_SIZES } from './mixed/chain.ts'

interface Latencies {
  readonly payloadMs: number[]
  readonly choiceMs: number[]
}

/** A node at the tip has run for days, so its first blocks, with cold caches and a cold compiler, are left out. */
const WARM_UP_BLOCKS = 20

async function follow(node: RunningNode, blocks: readonly Block[], { payloadMs, choiceMs }: Latencies): Promise<void> {
  for (const [index, block] of blocks.entries()) {
    const times = await sendBlock(node, block)
    if (index < WARM_UP_BLOCKS) continue
    payloadMs.push(times.payloadMs)
    choiceMs.push(times.choiceMs)
  }
}

function measure(client: Client, chain: MixedChain, tip: readonly Block[]): Promise<Latencies & { peakBytes: number }> {
  return onCopyOfGrownState(chain, client, async (datadir) => {
    const node = await client.start({ genesis: chain.genesis, datadir, blocks: chain.blocks })
    settleDisk()
    const latencies = { payloadMs: [], choiceMs: [] }
    const peakBytes = await peakOwnBytes(node.program, () => follow(node, tip, latencies)).finally(() => node.stop())
    return { ...latencies, peakBytes }
  })
}

export default {
  description: 'latency of engine_newPayload at the tip of the generated chain, beside geth',
  async run(report) {
    const lab = new Lab()
    const all = clients(lab, report, ['1.17.5'])
    try {
      for (const size of STATE_SIZES) {
        const chain = await mixedChain(size)
        const tip = (await blocksIn(chain.tip)).map(decodeBlock)
        const prefix = `${size.toLocaleString('en')} accounts:`
        let ours = 0
        for (const [name, runs] of await inTurns(all, report, (client) => measure(client, chain, tip))) {
          const payloadMs = runs.flatMap((run) => run.payloadMs)
          report.figure(`${prefix} ${name}, median`, median(payloadMs), 'ms')
          report.figure(`${prefix} ${name}, 95th percentile`, percentile(payloadMs, 95), 'ms')
          report.figure(
            `${prefix} ${name}, the fork choice after it`,
            median(runs.flatMap((run) => run.choiceMs)),
            'ms',
          )
          report.figure(`${prefix} ${name}, peak memory`, Math.max(...runs.map((run) => run.peakBytes)) / MiB, 'MiB')
          if (name === 'Keelson') ours = median(payloadMs)
          else report.figure(`${prefix} Keelson's speed against ${name}`, median(payloadMs) / ours, 'times')
        }
      }
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
