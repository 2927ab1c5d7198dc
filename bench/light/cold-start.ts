import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { madeChain } from '../../interop/support/chains.ts'
import { Lab } from '../../interop/support/lab.ts'
import { emptyCliqueBlocks } from '../../interop/support/long-chain.ts'
import type { RunningNode } from '../../interop/support/running-node.ts'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { assert, expectDefined } from '../../src/runtime/errors.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { median, type Report } from '../benchmark.ts'

const BLOCKS = 100_000
const LAST_SECTION = 2
const POLL_MS = 20
const MB = 1e6

/** What the files take, which for a sparse one is less than its length. */
function diskBytes(folder: string): number {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
  return files.reduce((sum, file) => sum + 512 * statSync(join(folder, file)).blocks, 0)
}

/** From starting the process on a new directory to a balance at the server's head. */
async function coldStart(lab: Lab, server: RunningNode, genesis: string, address: string, datadir: string) {
  const checkpoint = await server.rpc<string[]>('les_latestCheckpoint')
  const head = await server.rpc('eth_blockNumber')
  await lab.keelson(['--datadir', datadir, 'init', genesis]).succeeded()
  const startMs = performance.now()
  const flags = ['--syncmode', 'light', '--light.checkpoint', checkpoint.join()]
  const client = await lab.startKeelson({ genesis, datadir, flags })
  const readyMs = performance.now()
  await client.rpc('admin_addPeer', server.enode)
  while ((await client.rpc('eth_blockNumber')) !== head) {
    assert(performance.now() - startMs < 120 * SECOND_MS, 'the client reaches the head')
    await pause(POLL_MS)
  }
  const balance = await client.rpc('eth_getBalance', address, 'latest')
  const seconds = (performance.now() - startMs) / SECOND_MS
  const usage = { cpuSeconds: client.program.cpuSeconds(), peakBytes: client.program.peakBytes() }
  assert(balance === (await server.rpc('eth_getBalance', address, 'latest')), "the balance is the server's")
  await client.stop()
  return { seconds, startSeconds: (readyMs - startMs) / SECOND_MS, ...usage, diskBytes: diskBytes(datadir) }
}

export async function measureColdStart(report: Report): Promise<void> {
  const lab = new Lab()
  try {
    const maker = new ChainMaker({ fork: 'istanbul' })
    const busy = maker.extend(10, { transactions: 20 })
    const files = madeChain(lab, maker, [...busy, ...emptyCliqueBlocks(maker, BLOCKS - busy.length)])
    const server = await lab.startKeelson({ ...files, flags: ['--light.serve', '50'] })
    const last = toQuantity(LAST_SECTION)
    await server.program.until('the checkpoint', () => server.rpc('les_getCheckpoint', last).catch(() => undefined))
    const address = toHex(expectDefined(maker.accounts[0], 'an account').address)
    const runs: Awaited<ReturnType<typeof coldStart>>[] = []
    for (let run = 0; run < report.runs; run++) {
      runs.push(await coldStart(lab, server, files.genesis, address, join(lab.folder, `client-${run}`)))
    }
    const middle = (name: keyof (typeof runs)[number]): number => median(runs.map((run) => run[name]))
    report.figure('From a checkpoint to a proven balance (target: under 3)', middle('seconds'), 's')
    report.figure('Of that, starting the process', middle('startSeconds'), 's')
    report.figure("The client's CPU time", middle('cpuSeconds'), 's')
    report.figure('Peak memory (target: under 200)', middle('peakBytes') / MB, 'MB')
    report.figure('Disk (target: under 20)', middle('diskBytes') / MB, 'MB')
  } finally {
    await lab.close()
  }
}
