import { expect, test } from 'vitest'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import { verifyDatabase } from '../../src/chain/verify.ts'
import { fromBigInt } from '../../src/primitives/bytes.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { SnapCode } from '../../src/protocols/snap/types.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addSyncingNode } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'

const random = seededRandom('pivot')
const word = (value) => fromBigInt(BigInt(value), 32)
const alloc = Array.from({ length: 600 }, () => fundedAccount(random.bytes(20), 1n))
const maker = new ChainMaker({ seed: 'pivot', fork: 'istanbul', alloc, gasLimit: 100_000_000n })

/** Deploys a contract with its own code, and slots 1 to `slots` set. */
function deploy(block, slots) {
  const count = slots.toString(16).padStart(4, '0')
  const fill = `61${count}5b808055600190038060035750`
  const code = `7f${random.bytes(31).toString('hex').padStart(64, '0')}60005260206000f3`
  block.send({ data: Buffer.from(fill + code, 'hex'), gasLimit: BigInt(200_000 + 21_000 * slots) })
}

const blocks = maker.extend(330, {
  fill(block, index) {
    if (index === 2) deploy(block, 2500)
    if (index % 10 === 0) deploy(block, 1 + (index % 7))
    block.send({ to: SCRIBE.address, data: Buffer.concat([word(index % 40), word(index % 3)]) })
  },
})
const early = blocks.slice(0, 130)

async function setUp(mode, servers, chain = early) {
  const world = simulatedWorld()
  const peers = []
  for (const options of servers)
    peers.push(await addSyncingNode(world, maker.genesis, { blocks: chain, mode: 'full', ...options }))
  const join = async (options = {}) => {
    const node = await addSyncingNode(world, maker.genesis, { mode, ...options })
    for (const peer of peers) node.network.addStatic(peer.url())
    return node
  }
  return { world, peers, join, node: await join() }
}

const logged = (node, message) => node.lines.filter((line) => line.message === message).map(({ fields }) => fields)
const verified = (node) => node.jobs.run(verifyDatabase, undefined)
const slow = (peers, bytesPerSecond) =>
  peers.map(({ host }) => Object.assign(host, { uploadBytesPerSecond: bytesPerSecond }))

/** For a peer whose snap replies pass through `change`. */
const replying = (change) => ({
  alterSnapJobs: (jobs) => ({ run: async (job, request) => change(request, await jobs.run(job, request)) }),
})
const emptyReply = ({ code, payload }) =>
  encodeRlp([readList(payload).uint64(), [], ...(code <= SnapCode.getStorageRanges ? [[]] : [])])

test.each([
  ['snap', {}],
  ['fast', { indexNodes: true, protocols: ['eth/63'] }],
])('%s sync takes the state at the pivot, executes the rest, and finds old transactions', async (mode, server) => {
  const { node, peers } = await setUp(mode, [server, server])
  await node.reaches(early.at(-1))
  expect(node.outcomes()).toEqual(['started', 'done'])
  expect(node.reader.oldestState()).toBe(130 - 64)
  expect(await verified(node)).toEqual(await verified(peers[0]))
  expect(logged(node, 'The state is downloaded')[0]).toMatchObject(mode === 'snap' ? { nodes: 0 } : { accounts: 0 })
  expect(node.reader.findTransaction(early[2].transactions[1].hash)).toEqual({ number: 3, index: 1 })
  expect(node.reader.senders(3)).toEqual(maker.reader.senders(3))
  expect(node.reader.rawReceipts(3)).toEqual(maker.reader.rawReceipts(3))
})

test('light sync keeps headers and nothing else', async () => {
  const { node } = await setUp('light', [{}])
  await node.reaches(early.at(-1))
  expect(node.reader.rawBody(5)).toBeUndefined()
  expect(() => node.reader.state(130)).toThrow(/not been downloaded/)
  expect(await verified(node)).toMatchObject({ blocks: 131, transactions: 0 })
})

test('a large storage trie is split between peers', async () => {
  const served = [0, 0, 0]
  const counting = (index) =>
    replying((request, reply) => {
      if (request.code === SnapCode.getStorageRanges) served[index] += reply.length
      return reply
    })
  const { node, peers } = await setUp('snap', [0, 1, 2].map(counting))
  slow(peers, 20_000)
  await node.reaches(early.at(-1))
  expect(served.filter((bytes) => bytes > 15_000).length).toBeGreaterThan(1)
})

test.each([
  ['the chain is too short for a pivot', {}, blocks.slice(0, 64)],
  ['no peer serves its state', { protocols: ['eth'] }, early],
  ['no peer sends its state', replying(emptyReply), early],
])('it falls back to full sync, and says so, when %s', async (why, server, chain) => {
  const { node } = await setUp('snap', [server], chain)
  await node.reaches(chain.at(-1), 3_600_000)
  expect(logged(node, 'Falling back to full sync')).toMatchObject([{ why }])
  expect(node.reader.oldestState()).toBe(0)
  expect(await verified(node)).toMatchObject({ blocks: chain.length + 1 })
})

test('a fast peer that answers every range with nothing is rested, and does not move the pivot', async () => {
  let asked = 0
  const useless = replying((request) => {
    asked++
    return emptyReply(request)
  })
  const { node, peers } = await setUp('snap', [useless, {}])
  slow(peers.slice(1), 10_000)
  await node.reaches(early.at(-1))
  expect(logged(node, 'The pivot moved')).toEqual([])
  expect(node.reader.oldestState()).toBe(130 - 64)
  expect(asked).toBeLessThan(25)
})

test.each(Object.entries(SnapCode).slice(0, 3))('a peer that alters its reply to %s is dropped', async (_, code) => {
  const flipped = (reply) => Buffer.from(reply).fill(reply[30] ^ 1, 30, 31)
  const liar = replying((request, reply) => (request.code === code ? flipped(reply) : reply))
  const { node, peers } = await setUp('snap', [liar, {}])
  slow(peers.slice(1), 30_000)
  await node.reaches(early.at(-1))
  expect(logged(node, 'Peer left').map(({ reason }) => reason)).toContainEqual(expect.stringMatching(/it sent/))
  expect(await verified(node)).toEqual(await verified(peers[1]))
})

test('the pivot moves with the chain, and healing mends what the old pivot left', async () => {
  const { world, node, peers } = await setUp('snap', [{}])
  slow(peers, 20_000)
  await world.clock.until(() => (node.sync.progress()?.state?.accounts ?? 0) > 200)
  await peers[0].writer.importBlocks(blocks.slice(130, 250).map(({ raw }) => raw))
  await node.reaches(blocks[249])
  expect(logged(node, 'The pivot moved')).toHaveLength(1)
  expect(logged(node, 'The state is downloaded')[0].nodes).toBeGreaterThan(0)
  expect(await verified(node)).toEqual(await verified(peers[0]))
})

test('a restart in the middle resumes on a fresh pivot, keeping what arrived', async () => {
  const { world, node, peers, join } = await setUp('snap', [{}])
  slow(peers, 20_000)
  await world.clock.until(() => (node.sync.progress()?.state?.slots ?? 0) > 1200)
  await node.stop()
  const before = await verified(node)
  expect(node.reader.head().number).toBe(0)
  expect(node.reader.state(0).account(maker.accounts[0].address).nonce).toBe(0n)

  await peers[0].writer.importBlocks(blocks.slice(130).map(({ raw }) => raw))
  const restarted = await join({ disk: node.disk })
  await restarted.reaches(blocks.at(-1))
  const after = await verified(restarted)
  expect(restarted.reader.oldestState()).toBe(330 - 64)
  expect(after).toEqual(await verified(peers[0]))
  expect(logged(restarted, 'The state is downloaded')[0].slots).toBeLessThan(after.slots - before.slots / 2)
})
