import { describe, expect, test } from 'vitest'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { fromBigInt } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { SnapCode } from '../../src/protocols/snap/types.ts'
import { lazy } from '../../src/runtime/lazy.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { HOUR_MS, MINUTE_MS } from '../../src/runtime/units.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, addSyncingNode, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'
import {
  boasting,
  changingReader,
  deployFilled,
  emptySnapReply,
  executedChain,
  flipBit,
  logged,
  verified,
} from '../support/sync.ts'

const random = seededRandom('pivot')
const word = (value) => fromBigInt(BigInt(value), 32)

function fill(block, index) {
  if (index % 8 === 0) deployFilled(block, 1 + (index % 7), random)
  if (index % 4 === 1) block.send({ to: SCRIBE.address, data: Buffer.concat([word(index % 40), word(index % 3)]) })
}

/** A chain at 80 blocks and at 140, and a fork of 76 that leaves it below the first pivot. */
async function makeChains(options, largeSlots) {
  const alloc = Array.from({ length: 200 }, () => fundedAccount(random.bytes(20), 1n))
  const maker = new ChainMaker({ seed: 'pivot', alloc, gasLimit: 100_000_000n, ...options })
  const start = maker.extend(3, { fill: (block, index) => deployFilled(block, index === 2 ? largeSlots : 2, random) })
  const fork = [...start, ...maker.extend(73, { fill })]
  const blocks = [...start, ...maker.extend(137, { fill, parent: start[2].header })]
  const { genesis } = maker
  const early = await executedChain(genesis, blocks.slice(0, 80))
  return { genesis, blocks, fork, early, late: maker.reader, forked: lazy(() => executedChain(genesis, fork)) }
}

/** Each server is options for `addServer`, with its `chain` if that is not the early one. */
async function setUp({ genesis, early }, mode, servers) {
  const world = simulatedWorld()
  const add = ({ chain = early, speed, ...options }) =>
    addServer(world, chain, { servesState: true, link: { uploadBytesPerSecond: speed }, ...options })
  const peers = await Promise.all(servers.map(add))
  const join = (options) =>
    addSyncingNode(world, genesis, { mode, staticPeers: peers.map(({ url }) => url()), ...options })
  return { world, clock: world.clock, peers, add, join, node: await join() }
}

const slotsOf = ({ sync }) => sync.progress()?.state?.slots ?? 0
const partings = (node) => logged(node, 'Peer left').map(({ reason }) => reason)
const complaints = ({ lines }) => lines.filter(({ level }) => level === 'warn' || level === 'error')

describe('before the merge', async () => {
  const chains = await makeChains({ engine: 'ethash', fork: 'istanbul' }, 600)
  const { blocks, early, late } = chains
  const sound = verified(early)

  test.each([
    ['snap', {}],
    ['fast', { protocols: ['eth/63'] }],
  ])('%s sync takes the state at the pivot, executes the rest, and finds old transactions', async (mode, server) => {
    const { node } = await setUp(chains, mode, [server, server])
    await node.reaches(blocks[79])
    expect([node.outcomes(), node.reader.oldestState(), complaints(node)]).toEqual([['started', 'done'], 80 - 64, []])
    expect(verified(node.reader)).toEqual(sound)
    expect(logged(node, 'The state is downloaded')[0]).toMatchObject(mode === 'snap' ? { nodes: 0 } : { accounts: 0 })
    expect(node.reader.findTransaction(blocks[2].transactions[0].hash)).toEqual({ number: 3, index: 0 })
    expect([node.reader.senders(3), node.reader.rawReceipts(3)]).toEqual([early.senders(3), early.rawReceipts(3)])
  })

  test('a large storage trie is split between peers', async () => {
    const served = [0, 0, 0]
    const counting = (index) => ({
      speed: 5000,
      alterSnap({ code }, reply) {
        if (code === SnapCode.getStorageRanges) served[index] += reply.length
        return reply
      },
    })
    const { node } = await setUp(chains, 'snap', [0, 1, 2].map(counting))
    await node.reaches(blocks[79])
    expect(served.filter((bytes) => bytes > 4000).length).toBeGreaterThan(1)
  })

  test.each([
    ['the chain is too short for a pivot', { chain: readerOf(early, blocks.slice(0, 64)) }, 64],
    ['no peer serves its state', { protocols: ['eth'] }, 80],
    ['no peer sends its state', { alterSnap: emptySnapReply }, 80],
  ])('it falls back to full sync, and says so, when %s', async (why, server, height) => {
    const { node } = await setUp(chains, 'snap', [server])
    await node.reaches(blocks[height - 1])
    expect(logged(node, 'Falling back to full sync')).toMatchObject([{ why }])
    expect([node.reader.oldestState(), verified(node.reader).blocks, partings(node)]).toEqual([0, height + 1, []])
  })

  test('a fast peer that answers every range with nothing is rested, and does not move the pivot', async () => {
    let asked = 0
    const useless = { alterSnap: (request) => ++asked && emptySnapReply(request) }
    const { node } = await setUp(chains, 'snap', [useless, { speed: 5000 }])
    await node.reaches(blocks[79])
    expect([logged(node, 'The pivot moved'), node.reader.oldestState()]).toEqual([[], 80 - 64])
    expect(asked).toBeLessThan(25)
  })

  test('a large storage trie that stalls is reported, and goes to the next peer that can serve it', async () => {
    const isLaterPiece = ({ code, payload }) => {
      const fields = readList(payload)
      for (let skipped = 0; skipped < 3; skipped++) fields.skip()
      return code === SnapCode.getStorageRanges && fields.bytes().length > 0
    }
    const alterSnap = (request, reply) => (isLaterPiece(request) ? emptySnapReply(request) : reply)
    const { world, clock, node, add } = await setUp(chains, 'snap', [{ alterSnap, speed: 10_000 }])
    await clock.until(() => complaints(node).length > 0, 2 * MINUTE_MS)
    expect(complaints(node)[0].fields.why).toMatch(/for 60 s none of the 1 connected peers has sent the storage ranges/)
    await clock.advance(100)
    expect(node.sync.progress()).toMatchObject({ highestBlock: 80, state: { phase: 'ranges' } })
    await world.connect(node, await add({}))
    await node.reaches(blocks[79])
    expect([node.reader.oldestState(), partings(node)]).toEqual([80 - 64, []])
  })

  test('a small state that comes whole, with no proof, is accepted', async () => {
    const alterSnap = ({ code, payload }, reply) => {
      if (code !== SnapCode.getAccountRange) return reply
      const fields = readList(payload)
      const id = fields.uint64()
      const accounts = early.servedState(fields.hash()).entries('', '0'.repeat(64))
      return encodeRlp([id, Array.from(accounts, ({ key, value }) => [Buffer.from(key, 'hex'), encoded(value)]), []])
    }
    const { node } = await setUp(chains, 'snap', [{ alterSnap }])
    await node.reaches(blocks[79])
    expect([logged(node, 'The state is downloaded')[0].nodes, partings(node)]).toEqual([0, []])
  })

  const alteringReplyTo = (altered) => ({
    alterSnap: ({ code }, reply) => (code === altered ? flipBit(reply, 30) : reply),
  })
  test.each([
    ['account range', 'snap', alteringReplyTo(SnapCode.getAccountRange)],
    ['storage range', 'snap', alteringReplyTo(SnapCode.getStorageRanges)],
    ['code', 'snap', alteringReplyTo(SnapCode.getByteCodes)],
    ['receipt', 'snap', { chain: alteredReader(early, { rawReceipts: () => encodeSlimReceipts([]) }) }],
    ['trie node', 'fast', { protocols: ['eth/63'], chain: alteredReader(early, { trieNode: () => word(1) }) }],
  ])('a peer that sends a false %s is dropped', async (_, mode, liar) => {
    const { world, clock, node, add } = await setUp(chains, mode, [liar])
    await clock.until(() => partings(node).length > 0, MINUTE_MS)
    expect(partings(node)[0]).toMatch(/it sent/)
    await world.connect(node, await add({ protocols: liar.protocols }))
    await node.reaches(blocks[79])
    expect(verified(node.reader)).toEqual(sound)
  })

  test('the pivot moves with the chain, and healing mends what the old pivot left', async () => {
    let chain = early
    const { clock, node } = await setUp(chains, 'snap', [{ chain: changingReader(() => chain), speed: 8000 }])
    await clock.until(() => slotsOf(node) > 0)
    chain = late
    await node.reaches(blocks.at(-1))
    expect(logged(node, 'The pivot moved')).toHaveLength(1)
    expect(logged(node, 'The state is downloaded')[0].nodes).toBeGreaterThan(0)
    expect(verified(node.reader)).toEqual(verified(late))
  })

  test('a restart in the middle resumes on a fresh pivot, keeping what arrived', async () => {
    let chain = early
    const { clock, node, join } = await setUp(chains, 'snap', [{ chain: changingReader(() => chain), speed: 8000 }])
    await clock.until(() => slotsOf(node) > 400 && node.reader.historyHead().number > 0)
    await node.stop()
    const before = verified(node.reader)
    expect([node.reader.head().number, node.reader.state(0).account(SCRIBE.address).nonce]).toEqual([0, 1n])

    chain = late
    const restarted = await join({ disk: node.disk })
    await restarted.reaches(blocks.at(-1))
    const after = verified(restarted.reader)
    expect([restarted.reader.oldestState(), after]).toEqual([140 - 64, verified(late)])
    expect(logged(restarted, 'The state is downloaded')[0].slots).toBeLessThan(after.slots - before.slots / 2)
  })

  test("a boaster's fork is not adopted, and the code that only it had is not waited for", async () => {
    const chain = alteredReader(await chains.forked(), { ...boasting, code: () => undefined })
    const { world, clock, node, add } = await setUp(chains, 'snap', [{ chain }])
    await clock.until(() => complaints(node).length > 0)
    expect(complaints(node)[0].fields.why).toMatch(/total difficulty that it claimed/)
    expect(node.reader.stateDownload().wantedCode(100)).not.toEqual([])
    await world.connect(node, await add({}))
    await node.reaches(blocks[79])
    expect([node.reader.oldestState(), verified(node.reader)]).toEqual([80 - 64, sound])
  })

  test('a pivot on a dead fork gives way to a heavier chain that turns up in time', async () => {
    const { world, clock, node, add } = await setUp(chains, 'snap', [{ chain: await chains.forked(), speed: 20_000 }])
    await clock.until(() => node.sync.progress())
    await world.connect(node, await add({}))
    await node.reaches(blocks[79])
    expect([node.outcomes(), partings(node)]).toEqual([['started', 'DISPUTED', 'started', 'done'], []])
  })

  test.each([
    ['a short chain', () => readerOf(early, blocks.slice(0, 10))],
    [
      'a head with no chain under it',
      () => alteredReader(early, { rawHeader: (at) => (at > 10 ? early.rawHeader(at) : undefined) }),
    ],
  ])('a boaster with %s leaves the node as it was', async (_, chain) => {
    const { clock, node } = await setUp(chains, 'snap', [{ chain: alteredReader(chain(), boasting) }])
    await clock.until(() => complaints(node).length > 0)
    const { reader } = node
    expect([reader.historyHead().number, reader.stateDownload(), verified(reader).blocks]).toEqual([0, undefined, 1])
  })
})

describe('after the merge', async () => {
  const chains = await makeChains({ engine: 'beacon', fork: 'shanghai' }, 300)
  const { blocks, fork, early, late } = chains

  test('the pivot follows new heads, in one sync', async () => {
    let chain = early
    const { clock, node } = await setUp(chains, 'snap', [{ chain: changingReader(() => chain), speed: 8000 }])
    node.sync.syncTo(blocks[79].header.hash)
    await clock.until(() => slotsOf(node) > 0)
    expect(node.sync.progress().highestBlock).toBe(80)
    chain = late
    node.sync.syncTo(blocks.at(-1).header)
    await node.reaches(blocks.at(-1))
    expect([logged(node, 'The pivot moved'), complaints(node)]).toEqual([[{ from: 16, to: 76 }], []])
    expect([node.outcomes().slice(0, 2), verified(node.reader)]).toEqual([['started', 'done'], verified(late)])
  })

  test('a reorg below the pivot takes the pivot with it', async () => {
    let chain = alteredReader(await chains.forked(), { code: () => undefined })
    const { clock, node } = await setUp(chains, 'snap', [{ chain: changingReader(() => chain), speed: 8000 }])
    node.sync.syncTo(fork.at(-1).header)
    await clock.until(() => node.reader.historyHead().number === 12 && slotsOf(node) > 0)
    chain = early
    node.sync.syncTo(blocks[79].header)
    await node.reaches(blocks[79])
    expect([node.reader.oldestState(), node.reader.header(fork[11].header.hash)]).toEqual([12, undefined])
    expect(verified(node.reader)).toEqual(verified(early))
  })

  test('a bad block below the pivot is reported, and no peer is blamed', async () => {
    const broken = blocks.slice(0, 5)
    for (const block of blocks.slice(5, 80)) {
      const change = broken.length === 5 ? { baseFeePerGas: 1n } : {}
      broken.push(
        createBlock(createHeader({ ...block.header, ...change, parentHash: broken.at(-1).header.hash }), block),
      )
    }
    const served = readerOf(early, broken)
    const atNumber = (read) => (hash) => read(served.header(hash).number)
    const bodies = {
      rawBody: atNumber((at) => early.rawBody(at)),
      rawReceipts: atNumber((at) => early.rawReceipts(at)),
    }
    const { clock, node } = await setUp(chains, 'snap', [
      { chain: alteredReader(served, { ...bodies, totalDifficulty: () => 0n }) },
    ])
    const reports = []
    node.sync.badBlocks.subscribe((report) => reports.push(report))
    node.sync.syncTo(broken.at(-1).header)
    await clock.until(() => reports.length > 0, MINUTE_MS)
    expect(reports).toMatchObject([{ refusal: { block: { number: 6 } }, latestValid: blocks[4].header.hash }])
    expect(partings(node)).toEqual([])
  })

  test('healing that cannot keep up with the chain is noticed and said', async () => {
    const maker = new ChainMaker({ engine: 'beacon', fork: 'shanghai' })
    const grow = (count) => maker.extend(count, { fill: (block, index) => block.sendRandom(index % 28 === 0 ? 1 : 0) })
    const made = grow(70)
    const { clock, node } = await setUp({ genesis: maker.genesis }, 'fast', [
      { chain: maker.reader, protocols: ['eth/66'] },
    ])
    node.sync.syncTo(made.at(-1).header)
    for (let moves = 0; moves < 3; moves++) {
      await clock.advance(5000)
      expect(complaints(node)).toEqual([])
      node.sync.syncTo(grow(56).at(-1).header)
    }
    await clock.until(() => complaints(node).length > 0, HOUR_MS)
    expect(complaints(node)[0]).toMatchObject({
      message: expect.stringMatching(/changes faster than it is being healed/),
      fields: { pivots: 4 },
    })
  })
})
