import { ok } from 'node:assert/strict'
import { expect, test } from 'vitest'
import { RecentHashes } from '../../src/gossip/recent-hashes.ts'
import { TransactionGossip } from '../../src/gossip/transaction-gossip.ts'
import { keyOf } from '../../src/primitives/bytes.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { Feed } from '../../src/runtime/feed.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { encodeNetworkForm, summarize } from '../../src/txpool/network-form.ts'
import { hashOf, keysOf, range, readableMetrics, scriptedEth } from './support.ts'

const point = Buffer.alloc(48)
const SIDECAR = { version: 0, blobs: [Buffer.alloc(131_072)], commitments: [point], proofs: [point] }
const withSummary = (encoded) => ({ ...summarize(encoded), encoded, sender: Buffer.alloc(20) })

function transaction(nonce, { type = 2, dataBytes = 0, sidecar = type === 3 ? SIDECAR : undefined } = {}) {
  const fields = {
    ...BLANK_TRANSACTION,
    type,
    nonce: BigInt(nonce),
    to: Buffer.alloc(20),
    data: Buffer.alloc(dataBytes),
  }
  return withSummary(encodeNetworkForm({ tx: createTransaction(fields, { v: 0n, r: 1n, s: 1n }), sidecar }))
}

function setUp({ peers = 2, capacity = 100 } = {}) {
  const env = { ...simulatedEnvironment(), metrics: readableMetrics() }
  const eth = scriptedEth(env.clock)
  const held = new Map()
  const pool = {
    capacity,
    announceable: new Feed(),
    offered: [],
    judge: async () => 'accepted',
    has: (hash) => held.has(keyOf(hash)),
    get: (hash) => held.get(keyOf(hash)),
    pending: () => [...held.values()],
    evict: ({ hash }) => held.delete(keyOf(hash)),
    add(...transactions) {
      for (const pooled of transactions) held.set(keyOf(pooled.hash), pooled)
      pool.announceable.emit(transactions)
    },
    async addRemote(encoded) {
      pool.offered.push(...encoded)
      const kind = await pool.judge()
      if (kind === 'accepted') pool.add(...encoded.map(withSummary))
      return encoded.map(() => ({ kind, reason: { code: kind, message: 'says the pool' } }))
    },
  }
  const updates = new Feed()
  const chain = { mined: [], behind: false, block: () => ({ transactions: chain.mined }) }
  const gossip = new TransactionGossip({ eth, pool, chain, updates, isFarBehind: () => chain.behind }, env)
  const tell = (message) => async (peer, items) => {
    await eth.handlers[message](peer, items)
    await env.clock.advance(0)
  }
  const sendWhole = (message) => (peer, transactions) =>
    tell(message)(
      peer,
      transactions.map(({ encoded }) => encoded),
    )
  return {
    ...env,
    eth,
    pool,
    chain,
    updates,
    gossip,
    peers: range(0, peers).map((index) => eth.join(`peer ${index}`)),
    announce: tell('newPooledTransactionHashes'),
    broadcast: sendWhole('transactions'),
    reply: sendWhole('pooledTransactions'),
  }
}

const wholeTo = (peer) => keysOf(peer.transactions.flat().map(summarize))
const hashesTo = (peer) => keysOf(peer.announcements.flat())

test('a transaction goes whole to the square root of the peers, and as a hash to the rest but its sender', async () => {
  const { peers, broadcast, clock } = setUp({ peers: 25 })
  const batch = [transaction(0), transaction(1)]
  await broadcast(peers[0], batch)
  const pushed = peers.filter(({ transactions }) => transactions.length > 0)
  expect(pushed.map(wholeTo)).toEqual(Array(5).fill(keysOf(batch)))
  await clock.advance(100)
  const told = peers.filter(({ announcements }) => announcements.length > 0)
  expect(told.map(hashesTo)).toEqual(Array(19).fill(keysOf(batch)))
  expect(new Set([peers[0], ...pushed, ...told]).size).toBe(25)
})

test('blob and large transactions are only announced, and at once', () => {
  const { peers, pool } = setUp()
  const batch = [transaction(0, { type: 3 }), transaction(1, { dataBytes: 4096 })]
  pool.add(...batch)
  expect(peers.map(wholeTo)).toEqual([[], []])
  expect(peers.map(hashesTo)).toEqual([keysOf(batch), keysOf(batch)])
})

test('a new peer is told the hashes of the pool, and one before eth/65 gets all but blobs whole', async () => {
  const { eth, pool, clock } = setUp({ peers: 9 })
  const [small, large, blob] = [transaction(0), transaction(1, { dataBytes: 5000 }), transaction(2, { type: 3 })]
  pool.add(small, large, blob)
  const [recent, old] = [eth.join('recent'), eth.join('old', { transactionAnnouncements: false })]
  expect([wholeTo(recent), hashesTo(recent)]).toEqual([[], keysOf([small, large, blob])])
  const later = transaction(3, { dataBytes: 5000 })
  pool.add(later, transaction(4, { type: 3 }))
  await clock.advance(1000)
  expect([wholeTo(old), hashesTo(old)]).toEqual([keysOf([small, large, later]), []])
})

test('only what will be served is announced, at the size at which it is served', async () => {
  const { peers, pool, eth, clock } = setUp({ peers: 1 })
  const [ann] = peers
  ann.stopReading()
  pool.add(transaction(0))
  const [evicted, converted, heard] = [1, 2, 3].map((nonce) => transaction(nonce, { type: 3 }))
  pool.add(evicted, converted, heard)
  pool.evict(evicted)
  const larger = transaction(2, { type: 3, sidecar: { ...SIDECAR, version: 1, proofs: Array(128).fill(point) } })
  pool.add(larger)
  eth.handlers.newPooledTransactionHashes(ann, [heard])
  ann.resumeReading()
  await clock.advance(1000)
  const served = eth.handlers.getPooledTransaction(ann, converted.hash)
  expect(ann.announcements.flat().map(({ hash, size }) => [hash, size])).toEqual([[converted.hash, served.length]])
  expect(served.length).toBeGreaterThan(converted.size)
  expect(eth.handlers.getPooledTransaction(ann, evicted.hash)).toBeUndefined()
})

test('a peer that does not read holds one message and the newest hashes, and the others lose nothing', async () => {
  const { peers, pool, clock, gossip, metrics } = setUp({ capacity: 10 })
  const [stuck, reader] = peers
  stuck.stopReading()
  pool.add(transaction(1000, { dataBytes: 5000 }))
  await clock.advance(200)
  const all = range(0, 50).map((nonce) => transaction(nonce))
  for (const each of all) {
    pool.add(each)
    await clock.advance(20)
  }
  expect(wholeTo(reader)).toEqual(keysOf(all))
  expect([stuck.announcements.length, stuck.transactions.length, gossip.sizes().sending]).toEqual([1, 0, 10])
  expect(metrics.values['gossip_discarded_total{transaction,send_queue}']).toBe(40)
  expect(metrics.values['gossip_entries{transaction,sending}']).toBe(10)
  stuck.resumeReading()
  await clock.advance(0)
  expect(hashesTo(stuck).slice(1)).toEqual(keysOf(all.slice(40)))
})

test('a long queue goes out in messages of about 100 KiB', async () => {
  const { peers, pool, clock } = setUp({ peers: 1 })
  pool.add(...range(0, 60).map((nonce) => transaction(nonce, { dataBytes: 4000 })))
  await clock.advance(0)
  expect(peers[0].transactions.map(({ length }) => length)).toEqual([26, 26, 8])
})

test('underpriced hashes are not fetched again for some minutes', async () => {
  const { peers, pool, broadcast, announce, clock } = setUp()
  const cheap = transaction(0)
  pool.judge = async () => 'underpriced'
  await broadcast(peers[0], [cheap])
  await clock.advance(200_000)
  await announce(peers[1], [cheap])
  await clock.advance(100_000)
  expect([peers[0].dropped, peers[1].requests]).toEqual([undefined, []])
  await announce(peers[1], [cheap])
  await clock.advance(500)
  expect(peers[1].requests).toEqual([[cheap.hash]])
})

test('just-mined hashes are not fetched, unless a reorg removes their block', async () => {
  const { peers, chain, updates, announce, clock } = setUp()
  const [ann] = peers
  const [early, late] = [transaction(0), transaction(1)]
  const block = { number: 1, hash: hashOf(1) }
  await announce(ann, [early])
  chain.mined = [early, late]
  updates.emit({ reverted: [], applied: [block] })
  await announce(ann, [late])
  await clock.advance(1000)
  expect(ann.requests).toEqual([])
  updates.emit({ reverted: [block], applied: [] })
  await announce(ann, [late])
  await clock.advance(500)
  expect(ann.requests).toEqual([[late.hash]])
})

const blob = transaction(0, { type: 3 })
const bare = transaction(0, { type: 3, sidecar: null })

test.each([
  ['differs from its announced size', { ...blob, size: blob.size + 10 }, blob, 'false type or size'],
  ['differs from its announced type', { ...blob, type: 2 }, blob, 'false type or size'],
  ['lacks its sidecar', bare, bare, 'sidecar'],
  ['is malformed', blob, { encoded: Buffer.from([3, 0xf9]) }, 'malformed'],
  ['is invalid', blob, blob, 'says the pool'],
])('a peer whose transaction %s is dropped, and another is asked', async (_, claimed, sent, why) => {
  const { peers, pool, announce, reply, clock } = setUp()
  const [bad, good] = peers
  await announce(bad, [claimed])
  await clock.advance(500)
  await announce(good, [blob])
  pool.judge = async () => 'invalid'
  await reply(bad, [sent])
  expect(bad.dropped).toMatch(why)
  expect(good.requests).toEqual([[blob.hash]])
  pool.judge = async () => 'accepted'
  await reply(good, [blob])
  expect([pool.has(blob.hash), good.dropped]).toEqual([true, undefined])
})

test('a peer that broadcasts a blob transaction is dropped', async () => {
  const { peers, pool, broadcast, metrics } = setUp()
  await broadcast(peers[0], [blob])
  expect([peers[0].dropped, pool.offered]).toEqual(['it broadcast a blob transaction', []])
  expect(metrics.values['gossip_dropped_peers_total{transaction,blob_broadcast}']).toBe(1)
})

test('a slow pool holds back a peer that floods it, and no other', async () => {
  const { peers, pool, eth, clock } = setUp()
  const verdict = deferred()
  pool.judge = () => verdict.promise
  const send = (peer, nonce) => eth.handlers.transactions(peer, [transaction(nonce, { dataBytes: 50_000 }).encoded])
  expect([send(peers[0], 0), send(peers[0], 1), send(peers[1], 2)]).toEqual([undefined, undefined, undefined])
  const held = send(peers[0], 3)
  expect(held).toBeInstanceOf(Promise)
  verdict.resolve('accepted')
  await clock.settle(held)
  expect(send(peers[0], 4)).toBeUndefined()
})

test('a long message gives the thread up after each 256 transactions, however fast the pool is', async () => {
  const { peers, pool, eth, clock } = setUp()
  pool.judge = () => 'refused'
  const checked = eth.handlers.transactions(peers[0], Array(257).fill(transaction(0).encoded))
  await new Promise(setImmediate)
  expect(pool.offered).toHaveLength(256)
  await clock.advance(0)
  await checked
  expect(pool.offered).toHaveLength(257)
})

test('a node that is far behind takes no transactions', async () => {
  const { peers, pool, chain, announce, broadcast, clock } = setUp()
  chain.behind = true
  await announce(peers[0], [transaction(0)])
  await broadcast(peers[0], [transaction(1)])
  await clock.advance(1000)
  expect([peers[0].requests, pool.offered]).toEqual([[], []])
})

test('records go when their peers do, and listeners and timers when gossip stops', async () => {
  const { peers, pool, eth, updates, announce, clock, gossip } = setUp()
  for (const peer of peers) peer.stopReading()
  for (const nonce of range(0, 10)) pool.add(transaction(nonce))
  await announce(peers[0], [transaction(20), blob])
  expect(gossip.sizes()).toMatchObject({ waiting: 1, fetching: 1 })
  for (const peer of peers) peer.leave()
  expect(Object.values(gossip.sizes())).toEqual(Array(7).fill(0))
  await announce(eth.join('late'), [transaction(21), blob])
  await gossip.stop()
  expect([eth.joined, eth.left, pool.announceable, updates].map(({ size }) => size)).toEqual([0, 0, 0, 0])
  expect([eth.handlers, clock.pendingTimers]).toEqual([undefined, 0])
})

test('a known set stays within its bound, and keeps the newest half', () => {
  const known = new RecentHashes(1024, seededRandom(1))
  for (const number of range(0, 5000)) {
    known.add(hashOf(number))
    ok(known.size <= 1024 && known.has(hashOf(Math.max(0, number - 511))))
  }
  expect(known.has(hashOf(5000 - 1025))).toBe(false)
})
