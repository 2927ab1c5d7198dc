import { join } from 'node:path'
import { Lab, type NodeSpec } from '../interop/support/lab.ts'
import { findPeer } from '../interop/support/peers.ts'
import type { RunningNode } from '../interop/support/running-node.ts'
import type { Block } from '../src/primitives/block.ts'
import { toHex, ZERO_HASH } from '../src/primitives/bytes.ts'
import { genesisToJson } from '../src/primitives/genesis-json.ts'
import { payloadJson } from '../src/rpc/engine/payload.ts'
import { HOUR_MS } from '../src/runtime/units.ts'
import { type Benchmark, median, type Report, seconds } from './benchmark.ts'
import { forgeChain, GENESIS } from './snap/forged-chain.ts'

const GETH = '1.17.5'
const STATE_SIZE = Number(process.env.KEELSON_SNAP_ACCOUNTS ?? 1_000_000)
const BLOCKS = Number(process.env.KEELSON_SNAP_BLOCKS ?? 50_000)

interface Source {
  readonly node: RunningNode
  readonly head: Block
  readonly genesis: string
}

type Cost = Record<'wall' | 'cpu' | 'sourceCpu' | 'peakBytes', number>
type Start = (spec: NodeSpec) => Promise<RunningNode>

async function startSource(lab: Lab, name: string, size: Parameters<typeof forgeChain>[1]): Promise<Source> {
  const datadir = join(lab.folder, name)
  const head = await forgeChain(datadir, size)
  const genesis = lab.write('genesis.json', JSON.stringify(genesisToJson(GENESIS)))
  return { node: await lab.startKeelson({ genesis, datadir }), head, genesis }
}

/** From being given the head through the Engine API to having it. */
async function syncOnce(source: Source, start: Start): Promise<Cost> {
  const node = await start({ genesis: source.genesis, flags: ['--syncmode', 'snap'] })
  await node.connectTo(source.node)
  const [headBlockHash, none] = [toHex(source.head.header.hash), toHex(ZERO_HASH)]
  const [before, sourceBefore] = [node.program.cpuSeconds(), source.node.program.cpuSeconds()]
  const wall = await seconds(async () => {
    await node.rpc('engine_newPayloadV1', payloadJson(source.head))
    await node.rpc('engine_forkchoiceUpdatedV1', { headBlockHash, safeBlockHash: none, finalizedBlockHash: none }, null)
    await node.reaches(headBlockHash, HOUR_MS)
  })
  const cpu = node.program.cpuSeconds() - before
  const cost = {
    wall,
    cpu,
    sourceCpu: source.node.program.cpuSeconds() - sourceBefore,
    peakBytes: node.program.peakBytes(),
  }
  await node.stop()
  return cost
}

async function measure(report: Report, label: string, source: Source, start: Start): Promise<Cost> {
  const runs: Cost[] = []
  for (let run = 0; run < report.runs; run++) runs.push(await syncOnce(source, start))
  const typical = (field: keyof Cost): number => median(runs.map((cost) => cost[field]))
  const cost = {
    wall: typical('wall'),
    cpu: typical('cpu'),
    sourceCpu: typical('sourceCpu'),
    peakBytes: typical('peakBytes'),
  }
  report.figure(label, cost.wall, 's')
  report.figure('  CPU time', cost.cpu, 's')
  report.figure("  the source's CPU time", cost.sourceCpu, 's')
  report.figure('  peak resident memory, mapped files included', cost.peakBytes / 1e6, 'MB')
  return cost
}

function compare(report: Report, label: string, cost: Cost, base: Cost): void {
  report.figure(label, cost.wall / base.wall, 'times')
  report.figure('  by CPU time', cost.cpu / base.cpu, 'times')
}

async function measureState(report: Report, lab: Lab): Promise<void> {
  const keelson: Start = (spec) => lab.startKeelson(spec)
  const named = (size: number): string => `${size.toLocaleString('en')} accounts and as many slots`
  const small = await startSource(lab, 'small', { stateSize: STATE_SIZE / 10 })
  const tenth = await measure(report, `Keelson, ${named(STATE_SIZE / 10)}`, small, keelson)
  await small.node.stop()
  const large = await startSource(lab, 'large', { stateSize: STATE_SIZE })
  const ours = await measure(report, `Keelson, ${named(STATE_SIZE)}`, large, keelson)
  compare(report, 'Ten times the state (target: at most 12)', ours, tenth)
  if (findPeer(`geth-v${GETH}`)) {
    const theirs = await measure(report, `geth ${GETH}, the same`, large, (spec) => lab.startGeth(GETH, spec))
    compare(report, "Keelson's time to geth's (target: at most 2)", ours, theirs)
  } else report.note(`skipped the comparison: geth-v${GETH} is not in KEELSON_PEERS`)
  await large.node.stop()
}

async function measureBlocks(report: Report, lab: Lab): Promise<void> {
  const source = await startSource(lab, 'long', { blocks: BLOCKS })
  const label = `Keelson, ${BLOCKS.toLocaleString('en')} blocks of one transfer`
  const { wall, cpu } = await measure(report, label, source, (spec) => lab.startKeelson(spec))
  report.figure('Headers, bodies and receipts (target: 3,000)', BLOCKS / wall, 'blocks/s')
  report.figure('  by CPU time', BLOCKS / cpu, 'blocks/s')
}

export default {
  description: 'snap sync over TCP, of a large state beside geth and of a long chain, all from one Keelson source',
  async run(report) {
    const lab = new Lab()
    try {
      if (STATE_SIZE > 0) await measureState(report, lab)
      if (BLOCKS > 0) await measureBlocks(report, lab)
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
