import { expect, test } from 'vitest'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { HOUR_MS } from '../../src/runtime/units.ts'
import { GWEI, transfer } from '../support/transactions.ts'
import { memoryStore, poolOn } from './setup.ts'

const FOUR_SLOTS = { limits: { globalSlots: 2, globalQueue: 2 } }
const tipped = (account, nonce, gwei, fields) => transfer(account, nonce, { tip: BigInt(gwei) * GWEI, ...fields })
const TWO_SLOTS = { data: Buffer.alloc(40_000), gasLimit: 500_000n }

test('a full pool gives up what pays least, and refuses what pays no more', async () => {
  const { pool, offer, accounts } = await poolOn({}, FOUR_SLOTS)
  const held = [5, 2, 7, 3].map((gwei, index) => tipped(accounts[index], 0, gwei))
  await offer(...held)
  expect(await offer(tipped(accounts[4], 0, 2), tipped(accounts[4], 0, 4), tipped(accounts[5], 0, 4))).toEqual([
    'UNDERPRICED',
    'accepted',
    'accepted',
  ])
  expect(held.map(({ hash }) => pool.has(hash))).toEqual([true, false, true, false])
})

test('a high tip behind a low one is worth the low one, and eviction opens no gap', async () => {
  const { offer, accounts, noncesOf } = await poolOn({}, FOUR_SLOTS)
  const [ann, bob, cat] = accounts
  await offer(tipped(ann, 0, 1), tipped(ann, 1, 90), tipped(ann, 2, 90), tipped(bob, 0, 2))
  expect(await offer(tipped(ann, 3, 90), tipped(cat, 0, 2))).toEqual(['UNDERPRICED', 'accepted'])
  expect(noncesOf(ann)).toEqual({ pending: [0, 1], queued: [] })
})

test('a transaction that cannot run evicts nothing, and is the first to go', async () => {
  const { offer, accounts, noncesOf } = await poolOn({}, FOUR_SLOTS)
  const [ann, bob, cat] = accounts
  await offer(tipped(ann, 0, 2), tipped(ann, 1, 2), tipped(ann, 2, 2), tipped(bob, 5, 99))
  expect(await offer(tipped(cat, 1, 99), tipped(cat, 0, 1))).toEqual(['POOL_FULL', 'accepted'])
  expect(noncesOf(bob)).toEqual({ pending: [], queued: [] })
})

test('a large transaction takes several slots, and evicts nothing unless it can have them all', async () => {
  const { pool, offer, accounts } = await poolOn({}, FOUR_SLOTS)
  await offer(...[1, 5, 9, 9].map((gwei, index) => tipped(accounts[index], 0, gwei)))
  expect(await offer(tipped(accounts[4], 0, 3, TWO_SLOTS))).toEqual(['UNDERPRICED'])
  expect(pool.counts().pending).toBe(4)
  expect(await offer(tipped(accounts[4], 0, 6, TWO_SLOTS))).toEqual(['accepted'])
  expect(pool.counts().pending).toBe(3)
})

test('one account cannot keep all others out', async () => {
  const { offer, accounts, noncesOf } = await poolOn({}, { limits: { ...FOUR_SLOTS.limits, accountSlots: 2 } })
  const [ann, bob, cat] = accounts
  await offer(...[0, 1, 2, 3].map((nonce) => tipped(ann, nonce, 50)))
  expect(await offer(tipped(bob, 0, 1), tipped(bob, 1, 1), tipped(cat, 0, 1))).toEqual([
    'accepted',
    'accepted',
    'UNDERPRICED',
  ])
  expect(noncesOf(ann).pending).toEqual([0, 1])
})

test('local transactions are never evicted, and cannot overfill the pool', async () => {
  const { pool, offer, accounts } = await poolOn({}, FOUR_SLOTS)
  const [ann, bob] = accounts
  await offer(tipped(bob, 0, 99))
  for (const nonce of [0, 1, 2, 3]) await pool.addLocal(tipped(ann, nonce, 1).raw)
  expect(await offer(tipped(bob, 0, 500))).toEqual(['UNDERPRICED'])
  await expect(pool.addLocal(tipped(ann, 4, 1).raw)).rejects.toThrow('txpool is full')
})

test('queued transactions are limited for each account, in all, and in age', async () => {
  const { pool, offer, accounts, noncesOf, clock } = await poolOn({}, { limits: { accountQueue: 2, globalQueue: 4 } })
  const [ann, bob, cat, local] = accounts
  expect(await offer(...[1, 2, 3].map((nonce) => transfer(ann, nonce)))).toEqual([
    'accepted',
    'accepted',
    'ACCOUNT_LIMIT',
  ])
  await pool.addLocal(transfer(local, 9).raw)
  await offer(transfer(bob, 0), transfer(bob, 2))
  await clock.advance(HOUR_MS)
  await offer(transfer(cat, 1))
  expect(noncesOf(ann).queued).toEqual([1])
  await clock.advance(2 * HOUR_MS)
  pool.dropExpired()
  expect([ann, bob, cat, local].map((account) => noncesOf(account).queued)).toEqual([[], [], [1], [9]])
  expect(noncesOf(bob).pending).toEqual([0])
})

test.each([1, 2])('random traffic, blocks and reorgs keep the pool consistent (seed %i)', async (seed) => {
  const limits = { globalSlots: 14, globalQueue: 6, accountQueue: 3, accountSlots: 3 }
  const { pool, offer, accounts, mine, maker, chain, open } = await poolOn({ seed }, { limits, journal: memoryStore() })
  const random = seededRandom(seed)
  const nonceOf = ({ address }) => chain.reader.state(chain.reader.head().hash).account(address).nonce
  const outcomes = new Set()
  for (let step = 0; step < 300; step++) {
    const account = pick(random, accounts)
    const roll = random.float()
    const nonce = Math.max(0, Number(pool.nextNonce(account.address)) + pick(random, [-2, -1, 0, 0, 0, 0, 1, 2]))
    const tx = tipped(account, nonce, 1 + randomInt(random, 30), random.float() < 0.05 ? TWO_SLOTS : {})
    if (roll < 0.04) await mine([], { parent: maker.reader.header(Math.max(0, maker.head.number - 2)) })
    else if (roll < 0.14) await mine(pool.contentOf(account.address).pending.map((held) => [account, held.tx]))
    else if (account === accounts[0]) await pool.addLocal(tx.raw).catch(({ code }) => outcomes.add(code))
    else outcomes.add((await offer(tx))[0])

    const all = pool.content().flatMap(({ pending, queued }) => [...pending, ...queued])
    expect(all.reduce((slots, { size }) => slots + Math.ceil(size / 32_768), 0)).toBeLessThanOrEqual(20)
    expect(pool.counts()).toEqual({ pending: pool.pending().length, queued: all.length - pool.pending().length })
    expect(all.every((held) => pool.get(held.hash) === held)).toBe(true)
    for (const one of accounts) {
      const { pending, queued } = pool.contentOf(one.address)
      const next = nonceOf(one) + BigInt(pending.length)
      expect(pending.map((held) => held.tx.nonce)).toEqual(pending.map((_, index) => nonceOf(one) + BigInt(index)))
      expect(queued.every((held) => held.tx.nonce > next)).toBe(true)
    }
  }
  expect([...outcomes]).toEqual(expect.arrayContaining(['UNDERPRICED', 'REPLACEMENT_UNDERPRICED', 'POOL_FULL']))
  const hashesOf = ({ pending, queued }) => [...pending, ...queued].map(({ hash }) => hash)
  const { address } = accounts[0]
  expect(hashesOf(open().contentOf(address))).toEqual(expect.arrayContaining(hashesOf(pool.contentOf(address))))
})
