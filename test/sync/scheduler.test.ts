// The download alone, on simulated time: blocks have real roots, but nothing executes them.
import { expect, test } from 'vitest'
import { transactionsRoot } from '../../src/chain/body.ts'
import { createBlock, encodeBody } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { rootsOfBody } from '../../src/protocols/eth/body-roots.ts'
import { sleep } from '../../src/runtime/clock.ts'
import { KiB, MiB } from '../../src/runtime/units.ts'
import { toExecution } from '../../src/sync/destination.ts'
import { PeerRates } from '../../src/sync/peer-rates.ts'
import { downloadBlocks } from '../../src/sync/pipeline.ts'
import { runRound } from '../../src/sync/round.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, alteredReader } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'

const { reader } = new ChainMaker({ engine: 'beacon', fork: 'paris' })
const BODY_BYTES = 2 * KiB
const blocks = Array.from({ length: 6000 }, (_, index) => {
  const raw = Buffer.alloc(BODY_BYTES, 2)
  raw.writeUInt32BE(index, 1)
  const body = { transactions: [{ raw }], uncles: [] }
  const fields = { ...reader.genesis, number: index + 1, transactionsRoot: transactionsRoot(body.transactions) }
  return createBlock(createHeader(fields), body)
})
const bodies = new Map(blocks.map((block) => [block.header.hash.toString('hex'), encodeBody(block)]))
// Hashing each body once, not in every run, keeps these tests quick.
const roots = [...bodies.values()].map(rootsOfBody)
const BODY_INDEX_AT = encodeBody(blocks[0]).indexOf(blocks[0].transactions[0].raw) + 1
const served = alteredReader(reader, { rawBody: (hash) => bodies.get(hash.toString('hex')) })

const MIXED = [
  [80, 20],
  [60, 150],
  [40, 40],
  [40, 250],
  [30, 10],
  [20, 80],
  [20, 120],
  [10, 60],
].map(([speed, latencyMs]) => ({ link: { uploadBytesPerSecond: speed * KiB, latencyMs } }))

/** Returns the bytes a second that reached the importer, in order. */
async function download(peers, { count = blocks.length, bufferBytes = 64 * MiB, importMs = 0, watch = () => {} } = {}) {
  const world = simulatedWorld()
  const { clock } = world
  const node = await addServer(world, reader)
  for (const { link, chain = served, later } of peers) {
    const server = await addServer(world, chain, { link })
    await world.connect(node, server)
    later?.(server, clock)
  }
  let imported = 0
  const importBlocks = async (batch) => {
    watch(node.network.peerInfos().reduce((sum, { traffic }) => sum + traffic.received, 0) - imported * BODY_BYTES)
    expect(batch.every((raw) => raw.equals(blocks[imported++].raw))).toBe(true)
    if (importMs) await sleep(clock, importMs * batch.length)
    return { gasUsed: 0n }
  }
  const context = {
    ...node,
    bufferBytes,
    writer: { importBlocks },
    jobs: { run: async (_, { parts }) => parts.map((body) => roots[body.readUInt32BE(BODY_INDEX_AT)]) },
    rates: new PeerRates(node.eth.peers),
    progress: { imported() {}, withQueues() {} },
  }
  async function* headers() {
    yield blocks.slice(0, count).map(({ header }) => header)
  }
  const startMs = clock.monotonic()
  await clock.settle(
    runRound(context, new AbortController().signal, (round) =>
      downloadBlocks(round, toExecution(round.writer), headers()),
    ),
  )
  expect(imported).toBe(count)
  return (1000 * count * BODY_BYTES) / (clock.monotonic() - startMs)
}

let mixedRate: Promise<number> | undefined
const baseline = () => {
  mixedRate ??= download(MIXED)
  return mixedRate
}

test('eight peers of mixed speed and latency give 85% of their total bandwidth', async () => {
  expect((await baseline()) / (300 * KiB)).toBeGreaterThan(0.85)
})

test.each([
  ['is 50 times slower', { link: { uploadBytesPerSecond: 750 } }],
  ['goes silent', { link: MIXED[0].link, later: ({ host }, clock) => clock.after(100, () => host.stopReading()) }],
  ['leaves', { link: { uploadBytesPerSecond: KiB }, later: ({ network }, clock) => clock.after(9000, network.stop) }],
  ['answers at once with nothing', { chain: reader }],
])('one more peer that %s costs under 10%', async (_, extra) => {
  expect((await download([...MIXED, extra])) / (await baseline())).toBeGreaterThan(0.9)
})

test('several requests in flight fill a long link', async () => {
  const rate = await download([{ link: { uploadBytesPerSecond: MiB, latencyMs: 300 } }])
  const oneRequestAtATime = (128 * BODY_BYTES) / (0.62 + 0.25)
  expect(rate).toBeGreaterThan(2 * oneRequestAtATime)
})

test('the block that holds everything up is asked of a second peer long before the timeout', async () => {
  const silent = { later: ({ host }) => host.stopReading() }
  const rate = await download([silent, {}], { count: 50 })
  expect((50 * BODY_BYTES) / rate).toBeLessThan(2)
})

test('a slow importer holds the download to the size of the buffer', async () => {
  const backlog = []
  await download([{}, {}], { count: 2000, bufferBytes: 256 * KiB, importMs: 20, watch: (bytes) => backlog.push(bytes) })
  expect(Math.max(...backlog)).toBeLessThan(400 * KiB)
})
