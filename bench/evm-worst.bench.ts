import { existsSync } from 'node:fs'
import { type BlockchainFixture, genesisOf } from '../conformance/support/blockchain-test.ts'
import { filesIn, fixtureCases } from '../conformance/support/files.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import { type Benchmark, dataPath } from './benchmark.ts'
import { mgasOf, runContest } from './evm/contest.ts'
import type { Scenario } from './evm/scenario.ts'

const FOLDER = 'bench/worst-case-blocks'
/** Each case comes in seven sizes, from 1M to 150M. All of them take a quarter of an hour. */
const USUAL_SIZE = / 10M$/
/** No block may run below this many Mgas/s, or below this share of geth's rate where that is lower. */
const FLOOR = { rate: 10, shareOfGeth: 1 / 3 }

/** @example shortName('a.py::test_shifts[fork_Osaka-blockchain_test-opcode_SHR-benchmark-gas-value_5M]') // 'shifts opcode_SHR 5M' */
function shortName(name: string): string {
  const words = name.replace(/^.*::test_|fork_\w+|blockchain_test|benchmark-gas-value_/g, '')
  return words.replace(/[-[\]]+/g, ' ').trim()
}

function loadScenarios(wanted: RegExp): Scenario[] {
  const scenarios: Scenario[] = []
  const keep = (fixture: BlockchainFixture & { name: string }): void => {
    const blocks = fixture.blocks.map(({ rlp }) => fromHex(rlp))
    scenarios.push({ name: shortName(fixture.name), genesis: genesisOf(fixture), blocks })
  }
  for (const file of filesIn(FOLDER, '.jsonl.br')) {
    for (const test of fixtureCases(`${FOLDER}/${file}`, keep)) if (wanted.test(shortName(test.name))) test.run()
  }
  return scenarios
}

export default {
  description: 'blocks filled with one opcode or precompile, at 10 Mgas unless --match picks others',
  async run(report) {
    if (!existsSync(dataPath(FOLDER))) return report.note(`${FOLDER} is not in KEELSON_DATA`)
    const scenarios = loadScenarios(report.match ?? USUAL_SIZE)
    const filled = scenarios.filter((scenario) => mgasOf(scenario) > 0)
    if (filled.length < scenarios.length)
      report.note(`${scenarios.length - filled.length} use no gas, and have no rate`)
    const results = await runContest(report, filled)
    const slow = results.filter(({ keelson, geth }) => keelson < FLOOR.rate && !(keelson >= geth * FLOOR.shareOfGeth))
    report.figure('Keelson, slowest block', Math.min(...results.map(({ keelson }) => keelson)), 'Mgas/s')
    report.figure(`Blocks below both ${FLOOR.rate} Mgas/s and a third of geth's rate`, slow.length, 'blocks')
    for (const { scenario } of slow) report.note(`too slow: ${scenario.name}`)
  },
} satisfies Benchmark
