import { expect, test } from 'vitest'
import { MAX_REORG_BLOCKS } from '../../src/txpool/departures.ts'
import { GWEI, transfer } from '../support/transactions.ts'
import { memoryStore, poolOn } from './setup.ts'

test('a block removes what it used or made unpayable, and frees what waited for it', async () => {
  const { offer, accounts, noncesOf, mine, announced } = await poolOn()
  const [ann, bob] = accounts
  const half = 10n ** 27n / 2n
  await offer(transfer(ann, 0), transfer(ann, 1, { value: half }), transfer(ann, 2), transfer(bob, 1))
  announced.length = 0
  await mine([
    [ann, transfer(ann, 0, { value: half })],
    [bob, transfer(bob, 0)],
  ])
  expect(noncesOf(ann)).toEqual({ pending: [], queued: [2] })
  expect(noncesOf(bob)).toEqual({ pending: [1], queued: [] })
  expect(announced.map(({ sender }) => sender)).toEqual([bob.address])
})

test('a reorg returns the transactions that the new branch lacks, and loses none that follow them', async () => {
  const { offer, accounts, noncesOf, mine, maker, jobsRun } = await poolOn({}, { limits: { accountQueue: 1 } })
  const [ann, bob] = accounts
  const genesis = maker.head
  await mine([
    [ann, transfer(ann, 0)],
    [bob, transfer(bob, 0)],
  ])
  await mine([[ann, transfer(ann, 1)]])
  await offer(transfer(ann, 2), transfer(ann, 3), transfer(ann, 4))
  await mine([[bob, transfer(bob, 0)]], { parent: genesis })
  expect(noncesOf(ann)).toEqual({ pending: [0, 1, 2, 3, 4], queued: [] })
  expect(noncesOf(bob)).toEqual({ pending: [], queued: [] })
  expect(jobsRun).toHaveLength(1)
})

test('local transactions are in the journal before they are announced, and come back unchecked', async () => {
  const journal = memoryStore()
  const { pool, offer, accounts, noncesOf, open, jobsRun } = await poolOn({}, { journal })
  const [ann, bob] = accounts
  const rowsWhenAnnounced = []
  await offer(transfer(bob, 0), transfer(ann, 0))
  pool.announceable.subscribe(() => rowsWhenAnnounced.push(journal.rows.size))
  const replacement = transfer(ann, 1, { tip: 2n * GWEI })
  for (const tx of [transfer(ann, 1), replacement, transfer(ann, 17)]) await pool.addLocal(tx.raw)
  expect(rowsWhenAnnounced).toEqual([2, 2])

  jobsRun.length = 0
  const restarted = open()
  expect(noncesOf(ann, restarted)).toEqual({ pending: [0, 1], queued: [17] })
  expect(restarted.has(replacement.hash)).toBe(true)
  expect(noncesOf(bob, restarted)).toEqual({ pending: [], queued: [] })
  expect(jobsRun).toEqual([])
})

test('a mined transaction stays in the journal for as long as a reorg could free it', async () => {
  const journal = memoryStore()
  const { pool, accounts, mine, maker, open } = await poolOn({}, { journal })
  const [ann] = accounts
  const [genesis, tx] = [maker.head, transfer(ann, 0)]
  await pool.addLocal(tx.raw)
  await mine([[ann, tx]])
  expect(open().has(tx.hash)).toBe(false)
  await mine([], { parent: genesis })
  expect([pool.has(tx.hash), open().has(tx.hash)]).toEqual([true, true])

  await mine([[ann, tx]])
  for (let block = 1; block < MAX_REORG_BLOCKS; block++) await mine()
  expect(journal.rows.size).toBe(1)
  await mine()
  expect(journal.rows.size).toBe(0)
})

test('a transaction that the journal cannot take is neither accepted nor announced', async () => {
  const journal = memoryStore()
  const { pool, accounts, announced } = await poolOn({}, { journal })
  const tx = transfer(accounts[0], 0)
  journal.full = true
  await expect(pool.addLocal(tx.raw)).rejects.toThrow('the disk is full')
  expect([pool.has(tx.hash), announced]).toEqual([false, []])
  journal.full = false
  expect(await pool.addLocal(tx.raw)).toEqual(tx.hash)
})

test('a full disk costs no transaction that was accepted, and does not fail a move of the head', async () => {
  const journal = memoryStore()
  const { pool, accounts, mine, maker } = await poolOn({}, { journal })
  const [ann] = accounts
  const [genesis, tx] = [maker.head, transfer(ann, 0)]
  await pool.addLocal(tx.raw)
  journal.full = true
  await expect(pool.addLocal(transfer(ann, 0, { tip: 2n * GWEI }).raw)).rejects.toThrow('the disk is full')
  expect(pool.has(tx.hash)).toBe(true)

  await mine([[ann, tx]])
  await mine([], { parent: genesis })
  expect(pool.has(tx.hash)).toBe(true)

  await mine([[ann, tx]])
  for (let block = 0; block < MAX_REORG_BLOCKS; block++) await mine()
  expect([pool.has(tx.hash), journal.rows.size]).toEqual([false, 1])
})
