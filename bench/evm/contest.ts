// Runs scenarios on Keelson, geth and @ethereumjs/vm, and reports how they compare.
import { Lab } from '../../interop/support/lab.ts'
import { findPeer } from '../../interop/support/peers.ts'
import { decodeBlock, decodeBlockHeader } from '../../src/primitives/block.ts'
import { type Bytes, toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import type { Header } from '../../src/primitives/header.ts'
import { messageOf } from '../../src/runtime/errors.ts'
import { MiB } from '../../src/runtime/units.ts'
import { median, type Report, seconds } from '../benchmark.ts'
import { ethereumJsRate } from '../ethereumjs.ts'
import { KeelsonProcess, type ScenarioFiles, type Timing, timeGeth } from './contenders.ts'
import type { Scenario } from './scenario.ts'

/** Median rates in Mgas/s. geth's is NaN if it is missing. */
export interface Result {
  readonly scenario: Scenario
  readonly mgas: number
  readonly keelson: number
  readonly geth: number
}

/** EthereumJS starts no more scenarios after this long, and none that is larger than this. */
const ETHEREUMJS_SECONDS = 20
const ETHEREUMJS_MAX_MGAS = 31

const lastHeader = ({ blocks }: Scenario): Header => decodeBlockHeader(blocks.at(-1) as Bytes)
const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0)

export const mgasOf = (scenario: Scenario): number => Number(lastHeader(scenario).gasUsed) / 1e6

function writeFiles(lab: Lab, scenario: Scenario, index: number): ScenarioFiles {
  return {
    genesis: lab.write(`${index}.json`, JSON.stringify(genesisToJson(scenario.genesis))),
    blocks: scenario.blocks.map((raw, position) => lab.write(`${index}-${position}.rlp`, raw)),
    lastHash: toHex(lastHeader(scenario).hash),
  }
}

async function takeTurns(report: Report, scenarios: readonly Scenario[], hasGeth: boolean): Promise<Result[]> {
  const lab = new Lab()
  const entries = scenarios.map((scenario, index) => ({
    scenario,
    files: writeFiles(lab, scenario, index),
    keelson: [] as Timing[],
    geth: [] as Timing[],
  }))
  // It lasts through all the runs, so the first is cold and the median is warm.
  const keelson = new KeelsonProcess()
  try {
    for (let run = 0; run < report.runs; run++) {
      for (const entry of entries) {
        try {
          entry.keelson.push(await keelson.time(entry.files))
          if (hasGeth) entry.geth.push(await timeGeth(lab, entry.files))
        } catch (cause) {
          throw new Error(`${entry.scenario.name}: ${messageOf(cause)}`, { cause })
        }
      }
    }
  } finally {
    keelson.stop()
    await lab.close()
  }
  const peakOf = (timings: Timing[]): number => Math.max(...timings.map(({ peakBytes }) => peakBytes)) / MiB
  report.figure('Keelson, peak memory over all blocks', peakOf(entries.flatMap((entry) => entry.keelson)), 'MiB')
  if (hasGeth) report.figure('geth 1.17.5, peak memory for one', peakOf(entries.flatMap(({ geth }) => geth)), 'MiB')
  return entries.map((entry) => {
    const mgas = mgasOf(entry.scenario)
    const rateOf = (timings: Timing[]): number => mgas / median(timings.map((timing) => timing.seconds))
    return { scenario: entry.scenario, mgas, keelson: rateOf(entry.keelson), geth: rateOf(entry.geth) }
  })
}

/** It runs each once, in an order that has nothing to do with their speed. It has no KZG library, and so no blobs. */
async function sampleEthereumJs(report: Report, results: readonly Result[]): Promise<void> {
  const hasBlobs = (raw: Bytes): boolean => decodeBlock(raw).transactions.some((tx) => tx.blobHashes.length > 0)
  const able = results
    .filter(({ mgas, scenario }) => mgas <= ETHEREUMJS_MAX_MGAS && !scenario.blocks.some(hasBlobs))
    .sort((a, b) => lastHeader(a.scenario).hash.compare(lastHeader(b.scenario).hash))
  const ratios: number[] = []
  let spent = 0
  for (const { scenario, keelson } of able) {
    if (spent > ETHEREUMJS_SECONDS) break
    spent += await seconds(() =>
      ethereumJsRate(scenario.genesis, scenario.blocks, scenario.blocks.length).then(
        (rate) => ratios.push(keelson / rate),
        (error) => report.note(`@ethereumjs/vm could not run ${scenario.name}: ${messageOf(error).slice(0, 80)}`),
      ),
    )
  }
  if (ratios.length === 0) report.note('@ethereumjs/vm ran none of them')
  else report.figure(`Keelson against @ethereumjs/vm, median of a sample of ${ratios.length}`, median(ratios), 'times')
}

export async function runContest(report: Report, scenarios: readonly Scenario[]): Promise<Result[]> {
  if (scenarios.length === 0) throw new Error('no case matches')
  const hasGeth = findPeer('geth-v1.17.5') !== undefined
  if (!hasGeth) report.note('geth-v1.17.5 is not in KEELSON_PEERS')
  const results = await takeTurns(report, scenarios, hasGeth)
  const ratioOf = ({ keelson, geth }: Result): number => keelson / geth
  for (const result of results) {
    const beside = hasGeth ? `, ${ratioOf(result).toFixed(2)} times geth's` : ''
    report.figure(result.scenario.name, result.keelson, `Mgas/s${beside}`)
  }
  const overall = (client: 'keelson' | 'geth'): number =>
    sum(results.map(({ mgas }) => mgas)) / sum(results.map((result) => result.mgas / result[client]))
  report.figure(`Keelson, all ${results.length} together`, overall('keelson'), 'Mgas/s')
  if (hasGeth) {
    report.figure(`geth 1.17.5, all ${results.length} together`, overall('geth'), 'Mgas/s')
    report.figure('Keelson against geth 1.17.5, median', median(results.map(ratioOf)), 'times')
    report.figure('Keelson against geth 1.17.5, lowest', Math.min(...results.map(ratioOf)), 'times')
  }
  await sampleEthereumJs(report, results)
  return results
}
