import { expect, test } from 'vitest'
import { memoryForSenders, SharedSenders } from '../../src/chain/import/shared-senders.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'

test('senders that a helper recovered are reused, and one that it took on and never finished is not waited for', () => {
  const maker = new ChainMaker()
  const [{ transactions }] = maker.extend(1, { transactions: 4 })
  const memory = memoryForSenders(4)
  new SharedSenders(memory, transactions).recoverNext()
  expect(() => new SharedSenders(memory, [transactions[0], undefined, undefined, undefined]).recoverNext()).toThrow()

  // The first could not be recovered from this list.
  const senders = new SharedSenders(memory, transactions.with(0, undefined))
  expect([0, 1, 2, 3].map((index) => senders.at(index))).toEqual(maker.reader.senders(1))
})
