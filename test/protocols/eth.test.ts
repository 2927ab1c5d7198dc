import { describe, expect, test } from 'vitest'
import { encodeBody } from '../../src/primitives/block.ts'
import { createHeader, headerItems } from '../../src/primitives/header.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { decodeRlp } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { serveBodies, serveHeaders } from '../../src/protocols/eth/serve.ts'
import { DIALECTS, EthCode } from '../../src/protocols/eth/versions.ts'
import { MiB } from '../../src/runtime/units.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'

const maker = new ChainMaker({ seed: 'eth', engine: 'beacon' })
const trunk = maker.extend(5, { transactions: 3 })
const side = maker.extend(3)
const blocks = [...trunk, ...maker.extend(35, { parent: trunk[4].header })]
const { reader } = maker
const hashAt = (number) => reader.canonicalHash(number)
const numbers = (headers) => headers.map(({ number }) => number)

async function pair(version, served = reader, options = {}) {
  const world = simulatedWorld()
  const client = await addServer(world, reader, { protocols: [`eth/${version}`] })
  const server = await addServer(world, served, options)
  await world.connect(client, server)
  const { clock } = world
  return { world, clock, client, server, peer: client.eth.peers()[0], back: server.eth.peers()[0] }
}

describe.each(DIALECTS.map(({ version }) => version))('eth/%i', (version) => {
  test('serves headers, bodies and receipts to requests in flight together', async () => {
    const { clock, peer } = await pair(version)
    const { receipts } = peer.features
    const replies = await clock.settle(
      Promise.all([
        peer.getHeaders({ origin: peer.head.hash, limit: 2, reverse: true }),
        peer.getHeaders({ origin: 0, limit: 3, skip: 4 }),
        peer.getBodies([hashAt(1), hashAt(9), keccak256(Buffer.of()), hashAt(2)]),
        receipts && peer.getReceipts([reader.genesis, ...trunk.map(({ header }) => header)]),
      ]),
    )
    expect(replies.slice(0, 2).map(numbers)).toEqual([
      [40, 39],
      [0, 5, 10],
    ])
    expect(replies[2]).toEqual([encodeBody(blocks[0]), encodeBody(blocks[8])])
    expect(replies[3]).toEqual(
      version > 62 && [encodeSlimReceipts([]), ...[1, 2, 3, 4, 5].map((n) => reader.rawReceipts(n))],
    )
    expect(peer.head).toEqual({ hash: hashAt(40), number: 40, totalDifficulty: version < 69 ? 0n : undefined })
  })

  test('carries the gossip that it has', async () => {
    const { clock, client, server, peer } = await pair(version)
    const seen = {}
    const record = (name) => ({ [name]: (_, ...args) => void Object.assign(seen, { [name]: args }) })
    const names = ['transactions', 'newBlock', 'newBlockHashes', 'newPooledTransactionHashes', 'pooledTransactions']
    for (const { eth } of [client, server]) eth.handle(Object.assign({}, ...names.map(record)))
    const envelopes = [trunk[0].transactions[0].raw, encodeRlp([1, 2])]
    const [hash, unknown] = [keccak256(envelopes[0]), keccak256(envelopes[1])]
    server.eth.handle({ getPooledTransaction: (_, wanted) => (wanted.equals(hash) ? envelopes[0] : undefined) })
    const expected = { transactions: [envelopes] }
    await peer.sendTransactions(envelopes)
    if (peer.features.blockGossip) {
      await peer.sendNewBlock(blocks[3].raw, 77n)
      await peer.sendNewBlockHashes([{ hash, number: 4 }])
      expected.newBlock = [{ raw: blocks[3].raw, header: blocks[3].header, totalDifficulty: 77n }]
      expected.newBlockHashes = [[{ hash, number: 4 }]]
    }
    if (peer.features.transactionAnnouncements) {
      await peer.announceTransactions([{ hash, type: 2, size: 300 }])
      await peer.requestPooledTransactions([unknown, hash])
      expected.newPooledTransactionHashes = [[version >= 68 ? { hash, type: 2, size: 300 } : { hash }]]
      expected.pooledTransactions = [[envelopes[0]], [unknown, hash]]
    }
    await clock.advance(100)
    expect(seen).toEqual(expected)
    expect(Object.keys(seen)).toHaveLength(1 + (version < 69 ? 2 : 0) + (version >= 65 ? 2 : 0))
  })

  test('a late reply is not taken for the next one', async () => {
    const { clock, server, peer } = await pair(version)
    server.host.stopReading()
    const late = peer.getHeaders({ origin: 1, limit: 1 }, { timeoutMs: 1000 })
    await expect(clock.settle(late)).rejects.toMatchObject({ code: 'TIMEOUT' })
    const cancel = new AbortController()
    const cancelled = peer.getHeaders({ origin: 2, limit: 1 }, { signal: cancel.signal })
    cancel.abort('no longer needed')
    await expect(cancelled).rejects.toBe('no longer needed')
    server.host.resumeReading()
    expect(numbers(await clock.settle(peer.getHeaders({ origin: 3, limit: 1 })))).toEqual([3])
  })
})

test.each([
  ['forward by hash', { origin: hashAt(1), limit: 3, skip: 1 }, [1, 3, 5].map(hashAt)],
  ['to genesis', { origin: 3, limit: 9, skip: 2, reverse: true }, [3, 0].map(hashAt)],
  ['to the head', { origin: 39, limit: 9 }, [39, 40].map(hashAt)],
  ['none', { origin: 1, limit: 0 }, []],
  ['above the head', { origin: 2 ** 64, limit: 1, reverse: true }, []],
  ['an unknown hash', { origin: Buffer.alloc(32, 1), limit: 1 }, []],
  ['a skip that would wrap round', { origin: hashAt(5), limit: 3, skip: 2 ** 64 }, [hashAt(5)]],
  ['up a side branch', { origin: side[0].header.hash, limit: 3 }, [side[0].header.hash]],
  [
    'down a side branch into the trunk',
    { origin: side[2].header.hash, limit: 3, skip: 1, reverse: true },
    [side[2].header.hash, side[0].header.hash, hashAt(4)],
  ],
])('serving headers: %s', (_, query, hashes) => {
  expect(serveHeaders(reader, query).map(keccak256)).toEqual(hashes)
})

test('replies are limited in look-ups and in bytes', () => {
  const endless = alteredReader(reader, { head: () => ({ number: 1e9 }), rawHeader: () => Buffer.of(0xc0) })
  expect(serveHeaders(endless, { origin: 0, limit: 1e9 })).toHaveLength(1024)
  const bodiesOf = (...sizes) => {
    const large = alteredReader(reader, { rawBody: () => Buffer.alloc(sizes.shift() * MiB) })
    return serveBodies(large, sizes.map(hashAt))
  }
  expect([bodiesOf(1, 1, 1).length, bodiesOf(1, 9).length, bodiesOf(9, 1).length]).toEqual([2, 1, 1])
})

describe('receipts too large for one message', () => {
  const log = { address: Buffer.alloc(20), topics: [], data: Buffer.alloc(3 * MiB) }
  const receipt = (index) => ({ type: 2, outcome: true, cumulativeGasUsed: BigInt(index), logs: [log] })
  const huge = encodeSlimReceipts([0, 1, 2, 3, 4, 5, 6].map(receipt))
  const served = alteredReader(reader, {
    rawReceipts: (hash) => (hash.equals(hashAt(2)) ? huge : reader.rawReceipts(hash)),
  })
  const headers = (gasUsed) => [blocks[0].header, { ...blocks[1].header, gasUsed }]

  test('come in parts on eth/70', async () => {
    const { clock, peer } = await pair(70, served)
    const lists = await clock.settle(peer.getReceipts(headers(200_000_000n)))
    expect(lists.map(keccak256)).toEqual([reader.rawReceipts(1), huge].map(keccak256))
  })

  test('are refused if the gas could not have paid for them', async () => {
    const { clock, peer } = await pair(70, served)
    await expect(clock.settle(peer.getReceipts(headers(40_000_000n)))).rejects.toThrow(/impossible partial receipts/)
  })

  test('are left out on eth/69', async () => {
    const { clock, peer } = await pair(69, served)
    expect(await clock.settle(peer.getReceipts(headers(200_000_000n)))).toEqual([reader.rawReceipts(1)])
  })
})

test.each([
  ['an oversized message', 68, EthCode.transactions, encodeRlp([Buffer.alloc(10 * MiB)]), /message of \d+ bytes/],
  ['bad RLP', 63, EthCode.getBlockHeaders, Buffer.of(0xc9), /malformed/],
  ['a short hash', 66, EthCode.getBlockBodies, encodeRlp([1, [Buffer.alloc(31)]]), /malformed/],
  ['a second status', 68, EthCode.status, encodeRlp([]), /message 0 on eth\/68/],
  ['a block on a version without gossip', 69, EthCode.newBlockHashes, encodeRlp([]), /message 1 on eth\/69/],
  ['a request for node data on eth/67', 67, EthCode.getNodeData, encodeRlp([1, []]), /message 13 on eth\/67/],
  ['an uneven announcement', 68, 8, encodeRlp([Buffer.of(2, 2), [1], [hashAt(1)]]), /unequal numbers/],
  ['a backward range', 69, EthCode.blockRangeUpdate, encodeRlp([10, 8, hashAt(8)]), /impossible range/],
  ['a million empty transactions', 68, 2, encodeRlp([encoded(Buffer.alloc(MiB, 0xc0))]), /more than \d+ items/],
])('%s drops the peer', async (_, version, code, payload, reason) => {
  const { clock, server, peer, back } = await pair(version)
  await peer.channel.send(code, payload)
  await clock.advance(100)
  expect(back.signal.reason.message).toMatch(reason)
  expect(server.eth.peers()).toEqual([])
})

test.each([
  ['other headers', (number) => reader.rawHeader(number + 1), /not asked for/],
  ['a broken chain', (number) => (number === 7 ? side[1].header.raw : reader.rawHeader(number)), /do not form a chain/],
  ['junk', () => encodeRlp([1]), /malformed/],
])('a peer that answers with %s is dropped', async (_, rawHeader, reason) => {
  const { clock, peer } = await pair(66, alteredReader(reader, { rawHeader }))
  await expect(clock.settle(peer.getHeaders({ origin: 5, limit: 4 }))).rejects.toThrow(reason)
  expect(peer.signal.aborted).toBe(true)
})

test('a header of a fork that we lack is not held against the peer', async () => {
  const unsupportedFork = { name: 'Next', time: blocks[39].header.timestamp }
  const raw = encodeRlp([...headerItems(blocks[39].header), 1, 2])
  const config = { ...reader.config, unsupportedFork }
  const world = simulatedWorld()
  const client = await addServer(world, alteredReader(reader, { config }))
  const rawHeader = (number) => (number === 40 ? raw : reader.rawHeader(number))
  const header = () => ({ ...createHeader(blocks[39].header), raw })
  await world.connect(client, await addServer(world, alteredReader(reader, { config, rawHeader, header })))
  const [peer] = client.eth.peers()
  expect(numbers(await world.clock.settle(peer.getHeaders({ origin: 38, limit: 3 })))).toEqual([38, 39])
  const byHash = peer.getHeaders({ origin: keccak256(raw), limit: 1 })
  await expect(world.clock.settle(byHash)).rejects.toMatchObject({ code: 'UNSUPPORTED_FORK' })
  expect(peer.signal.aborted).toBe(false)
})

test('a fault in our database gives an empty reply, and costs the peer nothing', async () => {
  const { clock, server, peer } = await pair(68, alteredReader(reader, { rawBody: () => decodeRlp(Buffer.of(0xff)) }))
  expect(await clock.settle(peer.getBodies([hashAt(1)]))).toEqual([])
  expect(server.lines.filter(({ level }) => level === 'error')).toHaveLength(1)
  expect(server.eth.peers()).toHaveLength(1)
})

test('requests from a peer that never reads are served only as far as its socket takes them', async () => {
  let reads = 0
  const rawBody = () => encodeRlp(Buffer.alloc(MiB, reads++))
  const { clock, client, peer } = await pair(68, alteredReader(reader, { rawBody }))
  client.host.stopReading()
  for (let id = 0; id < 500; id++) peer.channel.send(EthCode.getBlockBodies, encodeRlp([id, [hashAt(1)]]))
  await clock.advance(10_000)
  expect(reads).toBe(2)
})

test('block ranges go out every 32 blocks and on a rewind', async () => {
  const { clock, server, peer } = await pair(69, readerOf(reader, trunk))
  const heard = []
  for (const number of [6, 36, 37, 40, 20]) {
    server.updates.emit({ head: { number, hash: hashAt(number) } })
    await clock.advance(100)
    heard.push(peer.head.number)
  }
  expect(heard).toEqual([5, 5, 37, 37, 20])
})

test.each([
  ['network ID', reader, { networkId: 2n }],
  ['genesis', new ChainMaker({ seed: 'other', engine: 'beacon' }).reader, {}],
  ['fork schedule', alteredReader(reader, { config: { ...reader.config, forkBlocks: { london: 3 } } }), {}],
])('a node whose peers have a different %s says so', async (what, served, options) => {
  const world = simulatedWorld()
  const other = await addServer(world, served, options)
  const node = await addServer(world, reader, { staticPeers: [other.url()] })
  await world.clock.advance(30_000)
  for (const { network } of [node, other]) expect(network.diagnose()).toMatch(RegExp(`^each of .* different ${what}`))
})

test('eth/69 and 70 are offered only where the chain is known to have merged', async () => {
  const config = { terminalTotalDifficulty: 400_000n }
  const merging = new ChainMaker({ engine: 'ethash', config })
  const all = merging.extend(4)
  const early = readerOf(merging.reader, all.slice(0, 1))
  const versionWith = async (served, prepare = () => {}) => {
    const world = simulatedWorld()
    const [ann, bob] = [await addServer(world, served), await addServer(world, served)]
    for (const { eth } of [ann, bob]) prepare(eth)
    await world.connect(ann, bob)
    return ann.eth.peers()[0].version
  }
  const byGenesis = alteredReader(early, { config: { ...early.config, terminalTotalDifficultyPassed: true } })
  const assume = (eth) => eth.assumeMerged()
  expect(await versionWith(early)).toBe(68)
  expect(await versionWith(new ChainMaker().reader, assume)).toBe(68)
  expect(await versionWith(early, assume)).toBe(70)
  expect(await versionWith(byGenesis)).toBe(70)
  expect(await versionWith(merging.reader)).toBe(70)
})
