import { join } from 'node:path'
import { madeChain } from '../interop/support/chains.ts'
import { Lab, type NodeSpec } from '../interop/support/lab.ts'
import { assert } from '../src/runtime/errors.ts'
import { SECOND_MS } from '../src/runtime/units.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { type Benchmark, median, type Report, seconds } from './benchmark.ts'

/** Creation code that returns the byte 0x2a. */
const SMALL_CALL = { data: '0x602a60005360016000f3' }
const MAINNET = ['--mainnet', '--authrpc.port', '0', '--syncmode', 'snap']

async function repeated<T>({ runs }: Report, measure: (run: number) => Promise<T>): Promise<T[]> {
  const results: T[] = []
  while (results.length < runs) results.push(await measure(results.length))
  return results
}

/** Seconds from starting the process to its first answer, and to its first that takes the EVM. */
async function startOnce(lab: Lab, spec: NodeSpec): Promise<{ answer: number; call: number }> {
  const startMs = performance.now()
  const elapsed = (): number => (performance.now() - startMs) / SECOND_MS
  const node = await lab.startKeelson({ ...spec, flags: ['--http', '--http.port', '0', ...(spec.flags ?? [])] })
  const answer = elapsed()
  assert((await node.rpc('eth_call', SMALL_CALL, 'latest')) === '0x2a', 'the call is answered')
  const call = elapsed()
  await node.stop()
  return { answer, call }
}

async function measureStarts(report: Report, lab: Lab): Promise<void> {
  const bare = await repeated(report, () => seconds(() => lab.run('node', process.execPath, ['-e', '0']).succeeded()))
  report.figure('Node.js with nothing to run', median(bare), 's')
  const help = await repeated(report, () => seconds(() => lab.keelson(['--help']).succeeded()))
  report.figure('keelson --help (target: under 0.3)', median(help), 's')

  const maker = new ChainMaker()
  const { genesis, blocks } = madeChain(lab, maker, maker.extend(20, { transactions: 10 }))
  const own = await lab.startKeelson({ genesis, blocks })
  await own.stop()
  const mainnet = (run: number): NodeSpec => ({ genesis, datadir: join(lab.folder, `mainnet-${run}`), flags: MAINNET })
  const cases: Record<string, (run: number) => NodeSpec> = {
    'A Clique chain, with discovery': () => ({ genesis, datadir: own.datadir, bootnodes: [] }),
    'Mainnet, in a new directory': mainnet,
    'Mainnet, started again': mainnet,
    '--dev, in a new directory': (run) => ({ genesis, datadir: join(lab.folder, `dev-${run}`), flags: ['--dev'] }),
  }
  for (const [name, specOf] of Object.entries(cases)) {
    const starts = await repeated(report, (run) => startOnce(lab, specOf(run)))
    report.figure(`${name}: first answer (target: under 1.5)`, median(starts.map(({ answer }) => answer)), 's')
    report.figure(`${name}: first eth_call`, median(starts.map(({ call }) => call)), 's')
  }
}

export default {
  description: 'the time from starting a process to its help text, and to its first JSON-RPC answers',
  async run(report) {
    const lab = new Lab()
    await measureStarts(report, lab).finally(() => lab.close())
  },
} satisfies Benchmark
