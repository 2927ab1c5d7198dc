import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { assert } from '../src/runtime/errors.ts'
import { seededRandom } from '../src/runtime/random.ts'
import { MiB } from '../src/runtime/units.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import type { Benchmark } from './benchmark.ts'
import { measureSpread, type Scale } from './gossip/spread.ts'
import { flooding, gossip, type Strategy } from './gossip/strategies.ts'
import { ordinaryTransaction } from './gossip/workload.ts'
import { createWorld, type Edge, type Role } from './gossip/world.ts'

const SCALE: Scale = { nodes: 200, peers: 25, blocks: 4, transactions: 40, blobs: 1 }
/** Flooding costs the most to simulate, and its figures for each item need few of them. */
const FLOODING_SCALE: Scale = { ...SCALE, blocks: 1, transactions: 20, blobs: 1 }
const DEAF_PEERS = 5
const READING_PEERS = 2
/** Enough to fill the pool, the queues and the known sets. */
const FILLING_TRANSACTIONS = 32_768
const BATCH_TRANSACTIONS = 256
/** The run ends before the peer pool would drop the deaf peers for not reading. */
const BATCH_PERIOD_MS = 100

async function liveBytes(): Promise<number> {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  collect()
  // Buffers are freed a moment after the collection that finds them dead.
  await new Promise(setImmediate)
  collect()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** What one node with some deaf peers gains over a second flood of transactions, as long as the first. */
async function memoryGrowth(strategy: Strategy): Promise<number> {
  const others = Array.from(
    { length: DEAF_PEERS + READING_PEERS },
    (_, index): Role => (index < DEAF_PEERS ? 'deaf' : 'silent'),
  )
  const edges = others.map((_, index): Edge => [0, index + 1])
  const { genesis } = new ChainMaker({ fork: 'london' })
  const { clock, nodes, links } = await createWorld({ genesis, strategy, roles: ['honest', ...others], edges, seed: 1 })
  const random = seededRandom(1)
  async function flood(): Promise<number> {
    for (let sent = 0; sent < FILLING_TRANSACTIONS; sent += BATCH_TRANSACTIONS) {
      const batch = Array.from({ length: BATCH_TRANSACTIONS }, (_, index) => ordinaryTransaction(random, index))
      await nodes[0]?.pool.addRemote(batch)
      await clock.advance(BATCH_PERIOD_MS)
    }
    return liveBytes()
  }
  const [full, later] = [await flood(), await flood()]
  assert(links() === edges.length, 'the deaf peers stay connected')
  return (later - full) / MiB
}

const percentAbove = (value: number, base: number): number => 100 * (value / base - 1)

export default {
  description: `${SCALE.nodes} simulated nodes with ${SCALE.peers} peers each and 20-150 ms links, against flooding`,
  async run(report) {
    report.note('it runs on simulated time from a seed, so one run is exact')
    const silent = await measureSpread(SCALE, gossip, 'silent')
    const flooded = await measureSpread(FLOODING_SCALE, flooding, 'silent')
    for (const [name, spread] of Object.entries({ gossip: silent, flooding: flooded })) {
      const figure = (what: string, value: number, unit: string): void =>
        report.figure(`${name}, 10% silent: ${what}`, value, unit)
      figure('blocks and transactions that never came', spread.missed, '')
      figure('95th-percentile delay of a block', spread.blockDelayMs, 'ms')
      figure('95th-percentile delay of a transaction', spread.transactionDelayMs, 'ms')
      figure('traffic for a 16 KiB block', spread.blockBytes, 'bytes a node')
      figure('traffic for a transaction', spread.transactionBytes, 'bytes a node')
      figure('downloads of a blob transaction', spread.blobDownloads, 'a node')
    }
    report.figure('transaction traffic, gossip to flooding', silent.transactionBytes / flooded.transactionBytes, 'x')

    const healthy = await measureSpread(SCALE, gossip, 'honest')
    const deaf = await measureSpread(SCALE, gossip, 'deaf')
    assert(deaf.linksLost === 0, 'the deaf peers stay connected')
    report.figure('gossip, 10% never read: blocks and transactions that never came', deaf.missed, '')
    for (const [name, base] of Object.entries({ 'all honest': healthy, '10% silent': silent })) {
      const rise = (what: string, value: number, before: number): void =>
        report.figure(`gossip, 10% never read: ${what} delay over ${name}`, percentAbove(value, before), '%')
      rise('block', deaf.blockDelayMs, base.blockDelayMs)
      rise('transaction', deaf.transactionDelayMs, base.transactionDelayMs)
    }
    for (const [name, strategy] of Object.entries({ gossip, flooding })) {
      const what = `${name}, ${DEAF_PEERS} peers never read: growth in ${FILLING_TRANSACTIONS} transactions`
      report.figure(what, await memoryGrowth(strategy), 'MiB')
    }
  },
} satisfies Benchmark
