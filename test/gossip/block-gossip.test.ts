import { equal, ok } from 'node:assert/strict'
import { expect, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { BlockGossip } from '../../src/gossip/block-gossip.ts'
import { BlockQueue } from '../../src/gossip/block-queue.ts'
import { GossipMeters } from '../../src/gossip/meters.ts'
import { bodyOfBlock, createBlock } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { MiB } from '../../src/runtime/units.ts'
import { ChainMaker, recordingLog, SimulatedClock, simulatedEnvironment } from '../../src/testing/index.ts'
import { hashOf, range, readableMetrics, scriptedEth } from './support.ts'

const maker = new ChainMaker({ seed: 'gossip', fork: 'london' })
/** By number. Odd blocks have a transaction, and even ones are empty. */
const main = [undefined, ...maker.extend(45, { fill: (block, index) => block.sendRandom(1 - (index % 2)) })]
const forkFrom = (number, length) => maker.extend(length, { parent: main[number].header })
const made = (hash) => maker.reader.block(hash)
const resealed = (block, changes, { key } = maker.signers[0]) =>
  createBlock(sealCliqueHeader({ ...block.header, ...changes }, key), block)
const withOtherBody = (block) => createBlock(block.header, block === main[1] ? main[3] : main[1])

const IDLE = { waiting: 0, fetching: 0, announcements: 0, announcers: 0, orphans: 0, importing: 0, sending: 0 }

function checkInvariants({ fetcher, queue }, chain) {
  for (const wanted of fetcher.wanted.values()) {
    ok(wanted.announcers.size > 0 && !wanted.cancel.signal.aborted)
    ok([...wanted.announcers.keys()].every((peer) => fetcher.announced.get(peer).has(wanted)))
    ok(!queue.has(wanted.hash) && !chain.header(wanted.hash), 'a block that is here is not wanted')
    const requests = [...wanted.announcers.keys()]
      .flatMap(({ open }) => open)
      .filter(({ hash }) => hash === wanted.hash)
    equal(requests.length, fetcher.waiting.has(wanted) ? 0 : 1, 'a block is either waited for or asked of one peer')
  }
  for (const [peer, announced] of fetcher.announced) {
    ok(!peer.signal.aborted && announced.size > 0 && announced.size <= 256)
    ok([...announced].every((wanted) => fetcher.wanted.get(wanted.key) === wanted && wanted.announcers.has(peer)))
  }
  const held = [...queue.byPeer.values()].map(({ size }) => size)
  ok(held.every((size) => size > 0 && size <= 64))
  equal(
    held.reduce((sum, size) => sum + size, 0),
    queue.blocks.size,
  )
  const orphans = [...queue.orphansByParent.values()].flatMap((group) => [...group])
  equal(orphans.length, queue.orphans.size)
  ok(orphans.every(({ header }) => queue.has(header.hash) && !chain.header(header.parentHash)))
  equal(queue.orphanBytes === 0, orphans.length === 0)
}

/** Real gossip on a real chain, with scripted peers. Every step is followed by a check of the invariants. */
async function setUp({ peers = 2, height = 0, fetcher = true, seed = 0, clock = new SimulatedClock() } = {}) {
  const lines = []
  const env = { ...simulatedEnvironment(seed, clock), log: recordingLog(lines), metrics: readableMetrics() }
  const { reader: chain, writer, jobs } = await openChain({ genesis: maker.genesis }, env)
  await writer.importBlocks(main.slice(1, height + 1).map(({ raw }) => raw))
  const eth = scriptedEth(clock)
  const poked = []
  const gossip = new BlockGossip(
    { eth, chain, writer, jobs, fetcher, startDownloader: ({ id }) => poked.push(id) },
    env,
  )
  const arrivals = []
  gossip.arrivals.subscribe((arrival) => arrivals.push(arrival))
  async function advance(durationMs = 0) {
    await clock.advance(durationMs)
    // The chain takes turns of the event loop, and no simulated time.
    for (let turn = 0; turn < 200 && gossip.sizes().importing > 0; turn++) await clock.advance(0)
    await clock.advance(0)
    checkInvariants(gossip, chain)
    expect(lines.filter(({ level }) => level === 'error')).toEqual([])
  }
  return {
    ...env,
    lines,
    eth,
    chain,
    writer,
    gossip,
    poked,
    arrivals,
    advance,
    peers: range(0, peers).map((index) => eth.join(`peer ${index}`)),
    height: () => chain.head().number,
    async push(peer, ...blocks) {
      for (const block of blocks) await eth.handlers.newBlock(peer, block)
      await advance()
    },
    async announce(peer, ...ids) {
      eth.handlers.newBlockHashes(peer, ids)
      await advance()
    },
    /** Answers the peer's oldest request with the block that `find` gives, if any. */
    async answer(peer, find = made) {
      const [{ kind, hash, answer }] = peer.open
      const block = find(hash)
      answer(block ? [kind === 'header' ? block.header : bodyOfBlock(block.raw)] : [])
      await advance()
      await advance()
    },
  }
}

const having = (peers, list) => peers.filter((peer) => peer[list].length > 0)

test('a block is pushed to the square root of the peers before it runs, and announced to the rest after', async () => {
  const { peers, push, writer, chain, arrivals, clock } = await setUp({ peers: 16 })
  let atImport = []
  writer.imports.subscribe(() => {
    atImport = [having(peers, 'blocks').length, having(peers, 'blockHashes').length]
  })
  await push(peers[0], main[1])
  expect(atImport).toEqual([4, 0])
  const { number, hash } = main[1].header
  const [pushed, told] = [having(peers, 'blocks'), having(peers, 'blockHashes')]
  expect(pushed[0].blocks).toEqual([{ raw: main[1].raw, totalDifficulty: chain.totalDifficulty(hash) }])
  expect(told.map(({ blockHashes }) => blockHashes)).toEqual(Array(11).fill([[{ number, hash }]]))
  expect(new Set([peers[0], ...pushed, ...told]).size).toBe(16)
  await push(told[0], main[1])
  expect(arrivals).toEqual([{ number, hash, via: 'push', peer: 'peer 0', timeMs: clock.now() }])
})

test('a block is not sent to a peer that announced it, nor to one without block gossip', async () => {
  const { peers, eth, push, announce } = await setUp()
  const modern = eth.join('modern', { blockGossip: false })
  await announce(peers[1], main[1].header)
  await push(peers[0], main[1])
  expect([...peers, modern].flatMap(({ blocks, blockHashes }) => [...blocks, ...blockHashes])).toEqual([])
})

test('a sealed block is pushed and announced at once', async () => {
  const { peers, gossip, arrivals } = await setUp({ peers: 9, height: 1 })
  gossip.publish(main[1].raw)
  expect([having(peers, 'blocks').length, having(peers, 'blockHashes').length]).toEqual([3, 6])
  expect(arrivals).toMatchObject([{ number: 1, via: 'sealed', peer: undefined }])
})

test('the queues of a peer that does not read hold four, and drop the overflow', async () => {
  const { peers, gossip, advance, metrics } = await setUp({ peers: 1, height: 10 })
  const [stuck] = peers
  stuck.stopReading()
  for (const block of main.slice(1, 11)) gossip.publish(block.raw)
  expect([stuck.blocks.length, gossip.sizes().sending]).toEqual([1, 8])
  expect(metrics.values['gossip_discarded_total{block,send_queue}']).toBe(10)
  stuck.resumeReading()
  await advance()
  expect([stuck.blocks.map(({ raw }) => raw), stuck.blockHashes]).toEqual([main.slice(1, 6).map(({ raw }) => raw), []])
})

test('an announced block that arrives within 500 ms is not fetched', async () => {
  const { peers, push, announce, advance, gossip } = await setUp()
  await announce(peers[0], main[1].header)
  await advance(499)
  await push(peers[1], main[1])
  await advance(1000)
  expect(peers[0].asked).toEqual([])
  expect(gossip.sizes()).toMatchObject(IDLE)
})

test('after 500 ms the header is fetched, and the body unless it is empty', async () => {
  const { peers, announce, advance, answer, height, arrivals } = await setUp()
  const [ann, bob] = peers
  await announce(ann, main[1].header)
  await announce(bob, main[2].header)
  await advance(500)
  for (const peer of [ann, ann, bob]) await answer(peer)
  expect([ann.asked, bob.asked, height()]).toEqual([['header', 'body'], ['header'], 2])
  expect(arrivals.map(({ via, peer }) => `${via} ${peer}`)).toEqual(['announcement peer 0', 'announcement peer 1'])
})

test.each([
  ['is silent for 5 s', ({ advance }) => advance(5000), undefined],
  ['lacks the block', ({ answer }, ann) => answer(ann, () => undefined), undefined],
  ['leaves', (_, ann) => ann.leave(), undefined],
  [
    'sends the header and no body for 5 s',
    async ({ answer, advance }, ann) => {
      await answer(ann)
      await advance(5000)
    },
    undefined,
  ],
  [
    'sends another body',
    async ({ answer }, ann) => {
      await answer(ann)
      await answer(ann, () => main[3])
    },
    'the body of its block 1 does not match the header',
  ],
])('another announcer is tried when the first %s', async (_, misbehave, dropped) => {
  const run = await setUp()
  const [ann, bob] = run.peers
  await run.announce(ann, main[1].header)
  await run.advance(500)
  await run.announce(bob, main[1].header)
  expect(bob.asked).toEqual([])
  await misbehave(run, ann)
  await run.advance()
  await run.answer(bob)
  await run.answer(bob)
  expect([run.height(), ann.dropped]).toEqual([1, dropped])
  expect(run.gossip.sizes()).toMatchObject(IDLE)
})

test('a peer that announces a false number is dropped', async () => {
  const { peers, announce, advance, answer } = await setUp({ height: 1 })
  await announce(peers[0], { hash: main[2].header.hash, number: 5 })
  await advance(500)
  await answer(peers[0])
  expect(peers[0].dropped).toBe('it announced block 2 as block 5')
})

test('early blocks wait, up to 32 ahead, and are imported in order; a larger gap starts the downloader', async () => {
  const { peers, push, announce, height, poked, arrivals, gossip } = await setUp()
  await push(peers[0], ...main.slice(2, 33).reverse())
  expect([height(), poked, gossip.sizes().orphans]).toEqual([0, [], 31])
  await push(peers[0], main[33])
  await announce(peers[1], main[33].header)
  expect(poked).toEqual(['peer 0', 'peer 1'])
  await push(peers[1], main[1])
  expect(arrivals.map(({ number }) => number)).toEqual(range(1, 33))
  expect(gossip.sizes()).toMatchObject(IDLE)
})

test('early blocks follow those that the downloader imports', async () => {
  const { peers, push, writer, advance, height } = await setUp()
  await push(peers[0], main[3])
  await writer.importBlocks([main[1].raw, main[2].raw])
  await advance()
  expect(height()).toBe(3)
})

test('a side block is taken from 7 behind the head, and no further', async () => {
  const { peers, push, chain, poked } = await setUp({ height: 10 })
  const [[near], [far]] = [forkFrom(2, 1), forkFrom(1, 1)]
  await push(peers[0], near, far)
  expect([near, far].map(({ header }) => chain.header(header.hash)?.number)).toEqual([3, undefined])
  expect([poked, peers[0].dropped]).toEqual([[], undefined])
})

test('the missing ancestors of a fork are fetched from its sender', async () => {
  const { peers, push, advance, answer, chain } = await setUp({ height: 4 })
  const fork = forkFrom(2, 3)
  await push(peers[0], fork[2])
  await advance(500)
  await answer(peers[0])
  await answer(peers[0])
  expect(chain.head().hash).toEqual(fork[2].header.hash)
})

const orphan = (index) => createBlock(createHeader({ ...main[2].header, parentHash: hashOf(index) }), main[2])

test('a peer is held to 256 announcements and 64 queued blocks, which go in the end', async () => {
  const { peers, push, announce, advance, gossip, height } = await setUp({ peers: 3 })
  const junk = range(1000, 1400).map((number) => ({ number: 1, hash: hashOf(number) }))
  await announce(peers[0], ...junk.slice(0, 200))
  await announce(peers[0], ...junk.slice(200))
  expect(gossip.sizes()).toMatchObject({ waiting: 256 })
  await push(peers[1], ...range(1, 100).map((index) => orphan(index)))
  expect(gossip.sizes()).toMatchObject({ orphans: 64 })
  await push(peers[2], main[1])
  expect(height()).toBe(1)
  await advance(30_000)
  expect(gossip.sizes()).toMatchObject(IDLE)
})

test('queued blocks are bounded in bytes, for each peer and over all', () => {
  const { metrics, clock } = simulatedEnvironment()
  const queue = new BlockQueue(new GossipMeters(metrics, 'block'), clock)
  const raw = Buffer.alloc(7 * MiB)
  const offer = (peer, from, isOrphan = true) =>
    range(from, from + 5).filter((index) => queue.add({ header: orphan(index).header, raw, peer }, isOrphan)).length
  expect([offer('ann', 10), offer('bob', 20), offer('cy', 30), offer('di', 40, false)]).toEqual([4, 4, 1, 4])
})

test.each([
  ['header', resealed(main[1], { gasLimit: 1_000_000n })],
  ['seal', resealed(main[1], {}, maker.accounts[0])],
  ['body', withOtherBody(main[1])],
])('a bad %s drops its sender, is not relayed, and does not keep the true block out', async (_, bad) => {
  const { peers, push, height, arrivals } = await setUp({ peers: 4 })
  await push(peers[0], bad)
  expect(peers[0].dropped).toMatch('block 1')
  expect([having(peers, 'blocks'), having(peers, 'blockHashes'), arrivals]).toEqual([[], [], []])
  await push(peers[1], main[1])
  expect(height()).toBe(1)
})

test('a block that fails only in execution drops nobody, is not announced, and is run once', async () => {
  const { peers, push, lines } = await setUp({ peers: 4 })
  const bad = resealed(main[1], { stateRoot: hashOf(1) })
  await push(peers[0], bad)
  await push(peers[1], bad)
  expect(peers.filter(({ dropped }) => dropped)).toEqual([])
  expect([having(peers, 'blocks').length, having(peers, 'blockHashes').length]).toEqual([2, 0])
  expect(lines.filter(({ level }) => level === 'warn')).toHaveLength(1)
})

test('a block a little in the future waits for its time, and one far in it is ignored, with no blame', async () => {
  const clock = new SimulatedClock(Number(main[1].header.timestamp - 2n) * 1000)
  const { peers, push, advance, height, gossip } = await setUp({ clock })
  await push(peers[0], main[1], resealed(main[1], { timestamp: main[1].header.timestamp + 60n }))
  await advance(1900)
  expect([height(), peers[1].blocks]).toEqual([0, []])
  await advance(200)
  expect([height(), peers[1].blocks.length, peers[0].dropped]).toEqual([1, 1, undefined])
  expect(gossip.sizes()).toMatchObject(IDLE)
})

test('with the fetcher off, a new block only starts the downloader', async () => {
  const { peers, push, announce, advance, height, poked } = await setUp({ fetcher: false })
  await push(peers[0], main[1])
  await announce(peers[1], main[1].header)
  await advance(1000)
  expect([height(), peers[1].asked, poked]).toEqual([0, [], ['peer 0', 'peer 1']])
})

test('after the merge, gossiped blocks are ignored', async () => {
  const { peers, eth, push, announce, advance, height, poked } = await setUp()
  eth.merged = true
  await push(peers[0], main[1])
  await announce(peers[1], main[1].header, main[40].header)
  await advance(1000)
  expect([height(), peers[1].asked, poked]).toEqual([0, [], []])
})

test('stopping leaves no listener, request or timer', async () => {
  const { peers, eth, writer, push, announce, advance, gossip, clock } = await setUp()
  await announce(peers[0], main[1].header)
  await advance(500)
  await push(peers[1], main[5])
  await gossip.stop()
  expect([eth.joined.size, eth.left.size, writer.imports.size, eth.handlers]).toEqual([0, 0, 0, undefined])
  expect([peers[0].open, clock.pendingTimers]).toEqual([[], 0])
})

const forks = [...forkFrom(1, 3), ...forkFrom(5, 2), ...forkFrom(9, 4)]

test.each(range(0, 10))('a random run keeps the invariants and ends with empty tables: seed %i', async (seed) => {
  const run = await setUp({ peers: 5, seed })
  const { peers, push, announce, answer, advance } = run
  const random = seededRandom(`script ${seed}`)
  const anyBlock = () => pick(random, [...main.slice(1, 16), ...forks, main[45]])
  const cheats = new Set()
  const cheat = (peer, act) => random.float() < 0.3 && cheats.add(peer) && act()
  const steps = [
    (peer) => push(peer, anyBlock()),
    (peer) => announce(peer, anyBlock().header, { number: randomInt(random, 20), hash: random.bytes(32) }),
    (peer) => peer.open.length > 0 && answer(peer),
    (peer) => peer.open.length > 0 && answer(peer, pick(random, [made, () => undefined])),
    (peer) => cheat(peer, () => push(peer, withOtherBody(anyBlock()))),
    (peer) => cheat(peer, () => push(peer, resealed(anyBlock(), {}, maker.accounts[0]))),
    (peer) => random.float() < 0.2 && peer.leave(),
    () => advance(pick(random, [100, 500, 500, 5000])),
  ]
  for (let step = 0; step < 200; step++) {
    const index = randomInt(random, peers.length)
    ok(!peers[index].dropped || cheats.has(peers[index]), 'only cheats are dropped')
    if (peers[index].signal.aborted) peers[index] = run.eth.join(`later ${step}`)
    await pick(random, steps)(peers[index])
    await advance()
  }
  await advance(60_000)
  expect(run.gossip.sizes()).toMatchObject(IDLE)
  // Whatever has happened, one honest peer is enough to bring the node to the head.
  const honest = run.eth.join('honest')
  await announce(honest, main[20].header)
  await advance(500)
  while (honest.open.length > 0) await answer(honest)
  expect(run.height()).toBe(20)
  expect(run.gossip.sizes()).toMatchObject(IDLE)
})
