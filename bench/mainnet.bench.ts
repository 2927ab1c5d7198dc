import { existsSync } from 'node:fs'
import { filesIn, readJson } from '../conformance/support/files.ts'
import {
  REAL_BLOCK_FOLDERS,
  REAL_BLOCK_SUFFIX,
  type RealBlock,
  realBlockOf,
} from '../conformance/support/real-block.ts'
import { isProofOfStake } from '../src/primitives/header.ts'
import { kzg } from '../src/primitives/kzg.ts'
import { type Benchmark, dataPath } from './benchmark.ts'
import { mgasOf, runContest } from './evm/contest.ts'
import type { Scenario } from './evm/scenario.ts'
import { transplant } from './evm/transplant.ts'

/** Senders are known and the state is in memory. Checking the outcome is not timed. */
function timeExecution(real: RealBlock): number {
  const state = real.openState()
  const start = performance.now()
  const outcome = real.execute(state)
  const elapsed = (performance.now() - start) / 1000
  real.verify(outcome, state)
  return elapsed
}

export default {
  description:
    'real blocks: all as they are, and those since the merge on their own state beside geth and @ethereumjs/vm',
  async run(report) {
    if (!existsSync(dataPath('mainnet-blocks'))) return report.note('mainnet-blocks is not in KEELSON_DATA')
    // A node on a public network does this as it starts.
    kzg()
    const scenarios: Scenario[] = []
    let mergedMgas = 0
    for (const folder of REAL_BLOCK_FOLDERS) {
      const total = { blocks: 0, mgas: 0, seconds: 0 }
      for (const file of filesIn(folder, REAL_BLOCK_SUFFIX)) {
        const name = `${folder.split('/')[1]}/${file.slice(0, -REAL_BLOCK_SUFFIX.length)}`
        if (report.match && !report.match.test(name)) continue
        const real = realBlockOf(readJson(`${folder}/${file}`))
        const { header } = real.block
        const mgas = Number(header.gasUsed) / 1e6
        total.blocks++
        total.mgas += mgas
        total.seconds += timeExecution(real)
        if (!isProofOfStake(header) || mgas === 0) continue
        mergedMgas += mgas
        scenarios.push(await transplant(name, real))
      }
      const label = `Keelson, executing the ${total.blocks} of ${folder} once each`
      if (total.blocks > 0) report.figure(label, total.mgas / total.seconds, 'Mgas/s')
    }
    if (scenarios.length === 0) return report.note('no block since the merge matches')
    const kept = scenarios.reduce((sum, scenario) => sum + mgasOf(scenario), 0) / mergedMgas
    report.figure(`Gas that ${scenarios.length} blocks still use, when moved to block 1`, 100 * kept, '%')
    await runContest(report, scenarios)
  },
} satisfies Benchmark
