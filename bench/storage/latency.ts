import { MiB, SECOND_MS } from '../../src/runtime/units.ts'
import { percentile } from '../benchmark.ts'
import type { BlockTimes } from '../engine.ts'
import { STANDARD, scatteredChain, WARM_UP_BLOCKS } from './chain.ts'
import { bothMs, race } from './follower.ts'
import { compare, type Part, stretch } from './part.ts'

const STEPS: Record<string, (times: BlockTimes) => number> = {
  newPayload: ({ payloadMs }) => payloadMs,
  'fork choice': ({ choiceMs }) => choiceMs,
  both: bothMs,
}
const PERCENTILES = { median: 50, p95: 95, worst: 100 }

/** The time of each block at the tip, and the bytes written for it, over a run with many flushes. */
export const latency: Part = async ({ keelson, geth, release }, report) => {
  const chain = await scatteredChain(STANDARD)
  const entrants = [keelson, ...geth, ...release].map((client) => ({ client, chain }))
  const results = await race(entrants, stretch(STANDARD.tipBlocks - WARM_UP_BLOCKS))
  const runs = new Map([...results].map(([{ client }, run]) => [client.name, run]))
  for (const [step, msOf] of Object.entries(STEPS)) {
    for (const [name, percent] of Object.entries(PERCENTILES))
      compare(report, runs, `${step}, ${name}`, 'ms', ({ times }) => percentile(times.map(msOf), percent))
  }
  compare(report, runs, 'processor time a block', 'ms', ({ perBlock }) => perBlock.cpuSeconds * SECOND_MS)
  compare(report, runs, 'written a block', 'MiB', ({ perBlock }) => perBlock.writtenBytes / MiB)
  compare(report, runs, 'file cache dirtied a block', 'MiB', ({ perBlock }) => perBlock.dirtiedBytes / MiB)
}
