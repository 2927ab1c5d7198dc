import { expect, test } from 'vitest'
import { forEachFreed } from '../../src/txpool/reverted.ts'
import { transfer } from '../support/transactions.ts'
import { poolOn } from './setup.ts'

const upTo = (length) => Array.from({ length }, (_, index) => index)

test.for([65, 100])('a reorg of %i blocks returns all of its transactions', async (depth) => {
  const { accounts, noncesOf, mine, maker } = await poolOn()
  const [[ann], genesis] = [accounts, maker.head]
  for (const nonce of upTo(depth)) await mine([[ann, transfer(ann, nonce)]])
  await mine([], { parent: genesis })
  expect(noncesOf(ann)).toEqual({ pending: upTo(depth), queued: [] })
})

test('a local transaction with no tip comes back from a reorg that is deeper than the pool remembers it', async () => {
  const { pool, accounts, mine, maker } = await poolOn()
  const [[ann], genesis] = [accounts, maker.head]
  const tx = transfer(ann, 0, { maxPriorityFeePerGas: 0n })
  await pool.addLocal(tx.raw)
  await mine([[ann, tx]])
  for (const _ of upTo(70)) await mine()
  await mine([], { parent: genesis })
  expect([tx.maxPriorityFeePerGas, pool.has(tx.hash)]).toEqual([0n, true])
})

test.for([{ blocks: 2 }, { transactions: 2 }, { bytes: 1000 }])(
  'past the limit %o, the oldest transactions are the ones that return',
  async (limit) => {
    const { accounts, mine, maker, chain } = await poolOn()
    const [[ann], genesis] = [accounts, maker.head]
    for (const nonce of upTo(7)) {
      await mine()
      await mine([[ann, transfer(ann, nonce)]])
    }
    const oldHead = maker.head
    await mine([], { parent: genesis })
    const nonces = []
    const limits = { blocks: 100, transactions: 100, bytes: 100_000, ...limit }
    const leftOut = forEachFreed(chain.reader, oldHead, (tx) => nonces.push(tx.nonce), limits)
    expect([nonces, leftOut]).toEqual([[0n, 1n], 5])
  },
)
