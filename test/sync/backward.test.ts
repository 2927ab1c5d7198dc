import { expect, test } from 'vitest'
import { createBlock } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { MINUTE_MS } from '../../src/runtime/units.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { HeaderStore } from '../../src/sync/header-store.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, addSyncingNode, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'

const maker = new ChainMaker({ seed: 'backward', engine: 'beacon', fork: 'shanghai' })
const sometimes = (block, index) => block.sendRandom(index % (index < 100 ? 10 : 50) === 0 ? 1 : 0)
const main = maker.extend(600, { fill: sometimes })
const fork = [...main.slice(0, 20), ...maker.extend(300, { parent: main[19].header, fill: sometimes })]
const [honest, forked] = [readerOf(maker.reader, main), readerOf(maker.reader, fork)]

async function setUp(readers, options = {}, genesis = maker.genesis) {
  const world = simulatedWorld()
  const servers = await Promise.all(readers.map((reader) => addServer(world, reader)))
  const staticPeers = servers.map((server) => server.url())
  const node = await addSyncingNode(world, genesis, { staticPeers, ...options })
  await world.clock.until(() => node.eth.peers().length === readers.length)
  return { world, clock: world.clock, servers, node, staticPeers }
}

const storedHeaders = ({ disk }) => [...disk.sync.table('sync-headers').range()].filter(({ key }) => key.length > 4)

test('a node reaches a trusted hash among peers that are on another fork, or empty', async () => {
  const { node } = await setUp([forked, readerOf(maker.reader, []), honest, forked])
  node.sync.syncTo(main.at(-1).header.hash)
  await node.reaches(main.at(-1))
  expect([node.outcomes(), node.eth.peers().length, storedHeaders(node)]).toEqual([['started', 'done'], 4, []])
})

test('a target on a shorter fork becomes the head, and one that is canonical changes nothing', async () => {
  const { clock, node } = await setUp([forked], { blocks: main.slice(0, 260) })
  node.sync.syncTo(fork[230].header)
  await node.reaches(fork[230])
  node.sync.syncTo(fork[100].header.hash)
  await clock.advance(1000)
  expect(node.reader.head().number).toBe(231)
  node.sync.syncTo(main[259].header.hash)
  await node.reaches(main[259])
  expect(node.outcomes()).toEqual(['started', 'done', 'started', 'done', 'started', 'done'])
})

test('headers survive a restart, and are not fetched twice', async () => {
  const served = []
  const rawHeader = (number) => served.push(number) && honest.rawHeader(number)
  const { world, clock, servers, node, staticPeers } = await setUp([alteredReader(honest, { rawHeader })])
  servers[0].host.uploadBytesPerSecond = 40_000
  node.sync.syncTo(main[549].header)
  await clock.until(() => node.sync.progress()?.blocksPerSecond > 0)
  expect(node.sync.progress()).toMatchObject({ stage: 'headers', currentBlock: 0, highestBlock: 550 })
  await node.stop()
  const again = await addSyncingNode(world, maker.genesis, { disk: node.disk, staticPeers })
  served.length = 0
  again.sync.syncTo(main.at(-1).header)
  await again.reaches(main.at(-1))
  expect(served.filter((number) => number > 360 && number <= 550)).toEqual([])
})

test('new heads extend a sync in progress, and a reorg redirects it', async () => {
  const { clock, servers, node } = await setUp([honest, forked])
  for (const { host } of servers) host.uploadBytesPerSecond = 20_000
  for (let number = 300; number < 305; number++) {
    node.sync.syncTo(main[number].header)
    await clock.advance(500)
  }
  expect(node.outcomes()).toEqual(['started'])
  node.sync.syncTo(fork[310].header)
  await node.reaches(fork[310])
  expect(node.outcomes()).toEqual(['started', 'CANCELLED', 'started', 'done'])
})

test('a bad block is reported with its last valid ancestor, and no peer is blamed', async () => {
  const bad = createBlock(createHeader({ ...main[14].header, stateRoot: Buffer.alloc(32, 1) }), main[14])
  const child = createBlock(createHeader({ ...main[15].header, parentHash: bad.header.hash }), main[15])
  const served = readerOf(maker.reader, [...main.slice(0, 14), bad, child])
  const { clock, node } = await setUp([alteredReader(served, { totalDifficulty: () => 0n })])
  const reports = []
  node.sync.badBlocks.subscribe((report) => reports.push(report))
  node.sync.syncTo(child.header.hash)
  await clock.advance(5 * MINUTE_MS)
  expect(reports).toMatchObject([
    { refusal: { block: { hash: bad.header.hash } }, target: { number: 16 }, latestValid: main[13].header.hash },
  ])
  expect([node.reader.head().number, node.eth.peers().length]).toEqual([14, 1])
})

test('a target that no peer has is reported as a stall, until one has it', async () => {
  const { world, clock, node } = await setUp([forked])
  node.sync.syncTo(main[29].header.hash)
  await clock.advance(3 * MINUTE_MS + 5000)
  const warnings = node.lines.filter(({ level }) => level === 'warn').map(({ fields }) => fields.why)
  expect(warnings).toEqual(Array(3).fill(expect.stringMatching(/has sent the headers that come next/)))
  await world.connect(node, await addServer(world, honest))
  await node.reaches(main[29], 1000)
})

test('a target on another chain is given up', async () => {
  const [stranger] = new ChainMaker({ seed: 'other', engine: 'beacon' }).extend(1)
  const { clock, node } = await setUp([honest])
  node.sync.syncTo(stranger.header)
  await clock.advance(MINUTE_MS)
  expect(node.outcomes()).toEqual(['started', 'UNREACHABLE_TARGET'])
})

test('sync stops before a fork that we lack', async () => {
  const config = { ...maker.genesis.config, unsupportedFork: { name: 'Next', time: main[24].header.timestamp } }
  const served = alteredReader(readerOf(maker.reader, main.slice(0, 24)), { config, rawBody: honest.rawBody })
  const { clock, node } = await setUp([served], {}, { ...maker.genesis, config })
  node.sync.syncTo(main[24].header)
  await clock.advance(5 * MINUTE_MS)
  expect([node.reader.head().number, node.outcomes()]).toEqual([24, ['started', 'UNSUPPORTED_FORK']])
})

test('no body is asked of a peer whose range does not hold it', async () => {
  const asked = []
  const rawBody = (hash) => asked.push(honest.header(hash).number) && honest.rawBody(hash)
  const { clock, servers, node } = await setUp([alteredReader(honest, { rawBody }), honest])
  await clock.advance(100)
  await servers[0].eth.peers()[0].channel.send(0x11, encodeRlp([50, 600, main.at(-1).header.hash]))
  await clock.advance(100)
  node.sync.syncTo(main[99].header)
  await node.reaches(main[99])
  expect(Math.min(...asked)).toBe(51)
})

test('the header store joins runs only where they link', () => {
  const store = new HeaderStore(createMemoryDatabase())
  const put = (blocks, first, last) =>
    store.put(
      blocks
        .slice(first - 1, last)
        .map(({ header }) => header)
        .reverse(),
    )
  const oldest = (block) => store.oldestAncestor(block.header)?.number
  put(main, 30, 40)
  put(main, 10, 25)
  expect([oldest(main[39]), oldest(main[27]), store.nextTopBelow(28)]).toEqual([30, undefined, 25])
  put(main, 26, 29)
  expect(oldest(main[39])).toBe(10)
  put(fork, 21, 33)
  expect([oldest(main[39]), oldest(main[29]), oldest(fork[32])]).toEqual([34, undefined, 10])
  store.dropThrough(22)
  expect([oldest(fork[32]), store.get(22)]).toEqual([23, undefined])
})
