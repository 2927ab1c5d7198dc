import { existsSync } from 'node:fs'
import { type BlockchainFixture, genesisOf } from '../conformance/support/blockchain-test.ts'
import { filesIn, fixtureCases } from '../conformance/support/files.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import { type Benchmark, dataPath, type Report } from './benchmark.ts'
import { mgasOf, type Result, runContest } from './evm/contest.ts'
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

function checkFloor(report: Report, results: readonly Result[], kind: 'rate' | 'firstRate'): void {
  const when = kind === 'rate' ? 'by the median' : 'the first time'
  const passes = ({ keelson, geth }: Result): boolean =>
    keelson[kind] >= FLOOR.rate || keelson[kind] >= geth[kind] * FLOOR.shareOfGeth
  const slow = results.filter((result) => !passes(result))
  report.figure(`Keelson's slowest block, ${when}`, Math.min(...results.map(({ keelson }) => keelson[kind])), 'Mgas/s')
  report.figure(`Below both ${FLOOR.rate} Mgas/s and a third of geth, ${when}`, slow.length, 'blocks')
  for (const { scenario } of slow) report.note(`too slow: ${scenario.name}`)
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
    checkFloor(report, results, 'rate')
    checkFloor(report, results, 'firstRate')
  },
} satisfies Benchmark
