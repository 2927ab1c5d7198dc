// Runs scenarios on Keelson, geth and @ethereumjs/vm, and reports how they compare.
import { Lab } from '../../interop/support/lab.ts'
import { findPeer } from '../../interop/support/peers.ts'
import { createBlock, decodeBlock, decodeBlockHeader } from '../../src/primitives/block.ts'
import { type Bytes, toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { createHeader, type Header } from '../../src/primitives/header.ts'
import { messageOf } from '../../src/runtime/errors.ts'
import { MiB } from '../../src/runtime/units.ts'
import { median, type Report, seconds } from '../benchmark.ts'
import { ethereumJsRate } from '../ethereumjs.ts'
import { KeelsonProcess, type ScenarioFiles, type Timing, timeGeth } from './contenders.ts'
import type { Scenario } from './scenario.ts'

/** Rates are in Mgas/s, and NaN for a client that is missing. */
export interface Score {
  /** The median, once the client has seen the block. */
  readonly rate: number
  /** The first time, which may include loading a library or compiling. */
  readonly firstRate: number
  readonly peakBytes: number
}

export interface Result {
  readonly scenario: Scenario
  readonly keelson: Score
  readonly geth: Score
}

/** EthereumJS starts no more scenarios after this long, and none that is larger than this. */
const ETHEREUMJS_SECONDS = 20
const ETHEREUMJS_MAX_MGAS = 31

const lastHeader = ({ blocks }: Scenario): Header => decodeBlockHeader(blocks.at(-1) as Bytes)
const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0)

export const mgasOf = (scenario: Scenario): number => Number(lastHeader(scenario).gasUsed) / 1e6

function writeFiles(lab: Lab, { genesis, blocks }: Scenario, twinCount: number): ScenarioFiles {
  const last = decodeBlock(blocks.at(-1) as Bytes)
  return {
    genesis: lab.write('genesis.json', JSON.stringify(genesisToJson(genesis))),
    setUp: blocks.slice(0, -1).map((raw, index) => lab.write(`block-${index}.rlp`, raw)),
    twins: Array.from({ length: twinCount }, (_, index) => {
      const { header, raw } = createBlock(createHeader({ ...last.header, extraData: Buffer.from(`${index}`) }), last)
      return { file: lab.write(`twin-${index}.rlp`, raw), hash: toHex(header.hash) }
    }),
  }
}

function scoreOf(scenario: Scenario, { seconds: [first = Number.NaN, ...rest], peakBytes }: Timing): Score {
  return { rate: mgasOf(scenario) / median(rest), firstRate: mgasOf(scenario) / first, peakBytes }
}

async function takeTurns(report: Report, scenarios: readonly Scenario[], hasGeth: boolean): Promise<Result[]> {
  const lab = new Lab()
  const child = new KeelsonProcess()
  const results: Result[] = []
  try {
    for (const scenario of scenarios) {
      const files = writeFiles(lab, scenario, 1 + report.runs)
      const keelson = scoreOf(scenario, await child.time(files))
      const geth = scoreOf(scenario, hasGeth ? await timeGeth(lab, files) : { seconds: [], peakBytes: 0 })
      const beside = hasGeth ? `, ${(keelson.rate / geth.rate).toFixed(2)} times geth's` : ''
      report.figure(scenario.name, keelson.rate, `Mgas/s${beside}`)
      results.push({ scenario, keelson, geth })
    }
    return results
  } catch (cause) {
    throw new Error(`${scenarios[results.length]?.name}: ${messageOf(cause)}`, { cause })
  } finally {
    child.stop()
    await lab.close()
  }
}

function summarise(report: Report, client: string, results: readonly Result[], pick: 'keelson' | 'geth'): void {
  const mgas = sum(results.map(({ scenario }) => mgasOf(scenario)))
  const time = sum(results.map((result) => mgasOf(result.scenario) / result[pick].rate))
  report.figure(`${client}, all ${results.length} together`, mgas / time, 'Mgas/s')
  report.figure(`${client}, peak memory`, Math.max(...results.map((result) => result[pick].peakBytes)) / MiB, 'MiB')
}

/** It runs each once, in an order that has nothing to do with their speed. It has no KZG library, and so no blobs. */
async function sampleEthereumJs(report: Report, results: readonly Result[]): Promise<void> {
  const hasBlobs = (raw: Bytes): boolean => decodeBlock(raw).transactions.some((tx) => tx.blobHashes.length > 0)
  const able = results
    .filter(({ scenario }) => mgasOf(scenario) <= ETHEREUMJS_MAX_MGAS && !scenario.blocks.some(hasBlobs))
    .sort((a, b) => lastHeader(a.scenario).hash.compare(lastHeader(b.scenario).hash))
  const ratios: number[] = []
  let spent = 0
  for (const { scenario, keelson } of able) {
    if (spent > ETHEREUMJS_SECONDS) break
    spent += await seconds(() =>
      ethereumJsRate(scenario.genesis, scenario.blocks, scenario.blocks.length).then(
        (rate) => ratios.push(keelson.rate / rate),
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
  summarise(report, 'Keelson', results, 'keelson')
  if (hasGeth) {
    summarise(report, 'geth 1.17.5', results, 'geth')
    const ratios = results.map(({ keelson, geth }) => keelson.rate / geth.rate)
    report.figure('Keelson against geth 1.17.5, median', median(ratios), 'times')
    report.figure('Keelson against geth 1.17.5, lowest', Math.min(...ratios), 'times')
  }
  await sampleEthereumJs(report, results)
  return results
}
