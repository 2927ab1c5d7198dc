import { expect, test } from 'vitest'
import { createBlock } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { MINUTE_MS } from '../../src/runtime/units.ts'
import { findAncestor } from '../../src/sync/ancestor.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, addSyncingNode, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'
import { boasting } from '../support/sync.ts'

const maker = new ChainMaker({ seed: 'forward', engine: 'ethash', fork: 'istanbul' })
const sometimes = (block, index) => block.sendRandom(index % 5 === 0 ? 1 : 0)
const main = maker.extend(450, { fill: sometimes })
const fork = [...main.slice(0, 30), ...maker.extend(190, { parent: main[29].header, fill: sometimes })]
const honest = readerOf(maker.reader, main)
const medium = readerOf(maker.reader, main.slice(0, 100))
const short = main.slice(0, 40)

async function setUp(readers, options = {}, genesis = maker.genesis) {
  const world = simulatedWorld()
  const servers = await Promise.all(readers.map((reader) => addServer(world, reader)))
  const node = await addSyncingNode(world, genesis, options)
  const connect = (index) => world.connect(node, servers[index])
  return { world, clock: world.clock, servers, node, connect }
}

const dropped = (node) => node.lines.filter(({ message }) => message === 'Peer left').map(({ fields }) => fields.reason)

test('an empty node syncs by skeleton from several peers, with progress, and stops cleanly', async () => {
  const { world, clock, servers, node } = await setUp([honest, honest, honest])
  for (const server of servers) {
    server.host.uploadBytesPerSecond = 30_000
    node.network.addStatic(server.url())
  }
  await node.reaches(main.at(-1))
  expect(node.outcomes()).toEqual(['started', 'done'])
  const reports = node.events.filter(({ kind }) => kind === 'progress').map(({ progress }) => progress)
  expect(reports.at(-1)).toMatchObject({ stage: 'blocks', startingBlock: 0, highestBlock: 450 })
  expect(reports.at(-1).secondsLeft).toBeLessThan(10)
  expect(node.lines.map(({ message }) => message)).toEqual(expect.arrayContaining(['Syncing', 'Synced']))
  expect(servers.filter(({ host }) => host.sentBytes > 50_000).length).toBeGreaterThan(1)
  await node.stop()
  await world.stop()
  await clock.advance(5000)
  expect(clock.pendingTimers).toBe(0)
})

test.each([62, 65, 68])('eth/%i syncs, and asks for no empty body', async (version) => {
  const asked = []
  const rawBody = (hash) => {
    asked.push(honest.header(hash).number)
    return honest.rawBody(hash)
  }
  const served = alteredReader(readerOf(maker.reader, short), { rawBody })
  const { node, connect } = await setUp([served], { protocols: [`eth/${version}`] })
  await connect(0)
  await node.reaches(short.at(-1))
  expect(asked).toEqual([1, 6, 11, 16, 21, 26, 31, 36])
})

test('a lone peer on a link of 2 KB/s is synced from, with no timeout', async () => {
  const { servers, node, connect } = await setUp([readerOf(maker.reader, main.slice(0, 330))])
  servers[0].host.uploadBytesPerSecond = 2000
  await connect(0)
  await node.reaches(main[329])
  expect([node.outcomes(), dropped(node)]).toEqual([['started', 'done'], []])
})

test('a node on a long fork moves to the heavier chain', async () => {
  const { node, connect } = await setUp([honest], { blocks: fork })
  await connect(0)
  await node.reaches(main.at(-1))
  expect(node.events[0].progress.startingBlock).toBe(30)
})

test.each([
  [0, 0, 0, 0],
  [5000, 9000, 5000, 1],
  [5000, 4000, 3990, 5],
  [5000, 9000, 1234, 14],
  [5000, 9000, 0, 14],
  [200_000, 300_000, 110_000, 18],
  [200_000, 300_000, 109_999, 18],
])('ours %i, theirs %i, shared up to %i: at most %i requests', async (ours, theirs, shared, most) => {
  const chain = {
    genesis: { number: 0 },
    historyHead: () => ({ number: ours }),
    oldestState: () => 0,
    history: () => ({ oldestFork: 0 }),
    isCanonical: ({ number }) => number <= shared,
  }
  let requests = 0
  const search = findAncestor(chain, theirs, async ({ origin, limit, skip = 0 }) => {
    requests++
    return Array.from({ length: limit }, (_, index) => ({ number: origin - index * (skip + 1) }))
  })
  if (ours - shared > 90_000) await expect(search).rejects.toMatchObject({ code: 'FORK_TOO_DEEP' })
  else expect(await search).toEqual({ number: shared })
  expect(requests).toBeLessThanOrEqual(most)
})

test.each([
  ['sends wrong bodies', { rawBody: () => encodeRlp([[[1]], []]) }, /bodies that do not match their headers/],
  [
    'slips an empty transaction in',
    { rawBody: (hash) => withEmptyTransaction(hash) },
    /bodies that do not match their headers/,
  ],
  ['withholds bodies', { rawBody: () => undefined }, /has sent the block bodies/],
  ['withholds headers', { rawHeader: () => undefined }, /the head that it announced/],
  ['claims difficulty that it lacks', boasting, /difficulty that it claimed/],
])('a lone peer that %s is dropped with a warning, and an honest one takes over', async (_, changes, reason) => {
  const served = readerOf(maker.reader, short)
  const { clock, node, connect } = await setUp([alteredReader(served, changes), served])
  await connect(0)
  await clock.until(() => dropped(node).length > 0, 5 * MINUTE_MS)
  expect(dropped(node)[0]).toMatch(reason)
  expect(node.lines.some(({ level }) => level !== 'debug')).toBe(true)
  await connect(1)
  await node.reaches(short.at(-1))
})

function withEmptyTransaction(hash) {
  const { transactions } = maker.reader.block(hash)
  return encodeRlp([[...transactions.map(({ raw }) => ({ rlp: raw })), Buffer.alloc(0)], []])
}

test('an invalid block is refused by number and rule, and the chain stays at the last good block', async () => {
  const bad = createBlock(createHeader({ ...main[21].header, stateRoot: Buffer.alloc(32, 1) }), main[21])
  const { clock, node, connect } = await setUp([
    alteredReader(readerOf(maker.reader, [...main.slice(0, 21), bad]), boasting),
  ])
  await connect(0)
  await clock.until(() => dropped(node).length > 0)
  expect(dropped(node)[0]).toMatch(/^block 22 .* is invalid: .*state root/)
  expect(node.reader.head().number).toBe(21)
})

test('a lead whose skeleton does not join up cannot get honest peers blamed', async () => {
  const forked = readerOf(maker.reader, fork)
  const rawHeader = (number) => (number === 192 ? forked : honest).rawHeader(number)
  const { servers, node } = await setUp([alteredReader(honest, { ...boasting, rawHeader }), honest, forked])
  for (const server of servers) node.network.addStatic(server.url())
  await node.reaches(main.at(-1))
  expect(node.outcomes()).toContain('CHAIN_CHANGED')
  expect(servers.slice(1).map(({ network }) => node.network.peer(network.id)?.sinceMs < 1000)).toEqual([true, true])
})

test.each([
  ['leaves', (server) => server.network.stop()],
  ['falls silent', (server) => server.host.stopReading()],
])('when the lead %s part-way, another finishes', async (_, vanish) => {
  const { clock, servers, node, connect } = await setUp([medium, medium])
  servers[0].host.uploadBytesPerSecond = 10_000
  await connect(0)
  await clock.until(() => node.reader.head().number > 0)
  await connect(1)
  expect(node.reader.head().number).toBeLessThan(100)
  await vanish(servers[0])
  await node.reaches(main[99], MINUTE_MS)
})

test('a node that is stopped part-way goes on from there', async () => {
  const { world, clock, servers, node, connect } = await setUp([medium])
  servers[0].host.uploadBytesPerSecond = 10_000
  await connect(0)
  await clock.until(() => node.reader.head().number > 0)
  await node.stop()
  const reached = node.reader.head().number
  expect(node.outcomes()).toEqual(['started', 'CANCELLED'])
  const again = await addSyncingNode(world, maker.genesis, { disk: node.disk, staticPeers: [servers[0].url()] })
  await again.reaches(main[99])
  expect(again.events[0].progress.startingBlock).toBe(reached)
})

test('a fault of our own blames nobody, and is tried again', async () => {
  let failures = 2
  const alterWriter = (writer) => ({
    importBlocks: (blocks) => (failures-- > 0 ? Promise.reject(new Error('disk full')) : writer.importBlocks(blocks)),
  })
  const { node, connect } = await setUp([readerOf(maker.reader, short)], { alterWriter })
  await connect(0)
  await node.reaches(short.at(-1))
  expect(node.lines.find(({ level }) => level === 'error').fields.error).toBe('disk full')
  expect(dropped(node)).toEqual([])
})

test('a poke syncs from a peer whose last claim is out of date', async () => {
  let served = readerOf(maker.reader, [])
  const live = alteredReader(honest, { head: () => served.head() })
  const { clock, node, connect } = await setUp([live])
  await connect(0)
  served = readerOf(maker.reader, short)
  await clock.advance(MINUTE_MS)
  expect(node.outcomes()).toEqual([])
  node.sync.poke(node.eth.peers()[0])
  await node.reaches(short.at(-1), 1000)
})

test('a node that has synced tells the peers behind it, who then sync from it', async () => {
  const { world, node, connect } = await setUp([readerOf(maker.reader, short)])
  const follower = await addSyncingNode(world, maker.genesis)
  await world.connect(follower, node)
  await connect(0)
  await follower.reaches(short.at(-1), 5000)
})

test('following peers ends at the terminal block, and a trusted head leads on', async () => {
  const merging = new ChainMaker({ engine: 'ethash', config: { terminalTotalDifficulty: 1_000_000n } })
  const blocks = merging.extend(20, { transactions: 1 })
  const terminal = blocks.findLast(({ header }) => header.difficulty > 0n)
  const { clock, node, connect } = await setUp([merging.reader], {}, merging.genesis)
  await connect(0)
  await clock.advance(3 * MINUTE_MS)
  expect([node.reader.head().number, terminal.header.number]).toEqual([7, 7])
  node.sync.syncTo(blocks.at(-1).header.hash)
  await node.reaches(blocks.at(-1))
  expect(dropped(node)).toEqual([])
})

test('sync stops before a fork that we lack, says so once, and keeps the peer', async () => {
  const config = { ...maker.genesis.config, unsupportedFork: { name: 'Next', time: short[24].header.timestamp } }
  const served = alteredReader(readerOf(maker.reader, short), { config })
  const { clock, node, connect } = await setUp([served], {}, { ...maker.genesis, config })
  await connect(0)
  await clock.advance(10 * MINUTE_MS)
  expect([node.reader.head().number, node.outcomes(), dropped(node)]).toEqual([24, ['started', 'UNSUPPORTED_FORK'], []])
  expect(node.lines.filter(({ level }) => level === 'error')).toHaveLength(1)
})

test('a block from the future waits for its time, and costs the peer nothing', async () => {
  const early = new ChainMaker({ engine: 'ethash', timestamp: BigInt(Date.UTC(2026, 0, 1) / 1000) })
  const blocks = early.extend(8)
  const { node, connect } = await setUp([early.reader], {}, early.genesis)
  await connect(0)
  await node.reaches(blocks.at(-1))
  expect(node.outcomes()).toContain('FUTURE_BLOCK')
  expect(dropped(node)).toEqual([])
})
