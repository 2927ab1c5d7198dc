import { expect, test } from 'vitest'
import { precheck } from '../../src/chain/import/precheck.ts'
import { StateWarmer } from '../../src/chain/import/state-warmer.ts'
import { openChain } from '../../src/chain/open.ts'
import { fromBigInt, keyOf } from '../../src/primitives/bytes.ts'
import { hashedKey } from '../../src/state/source.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker, SCRIBE, simulatedEnvironment } from '../../src/testing/index.ts'

const word = (value) => fromBigInt(BigInt(value), 32)

test('once an import has waited for the disk, the next has every key that it writes read beside it, and nothing changed', async () => {
  const slots = [1, 2, 3, 4, 5].map(word)
  const scribe = { ...SCRIBE, address: Buffer.alloc(20, 7), storage: slots.map((slot) => ({ slot, value: word(9) })) }
  const maker = new ChainMaker({ alloc: [scribe] })
  const fill = (block) => slots.map((slot) => block.send({ to: scribe.address, data: Buffer.concat([slot, word(1)]) }))
  const [{ raw }] = maker.extend(1, { fill })
  const database = createMemoryDatabase()
  const { reader, engine, jobs } = await openChain({ database, genesis: maker.genesis }, simulatedEnvironment())
  const read = new Set()
  const storage = database.table('storage')
  const get = storage.get.bind(storage)
  storage.get = (key) => read.add(keyOf(key).slice(-64)) && get(key)

  const warming = []
  const runner = { run: (...args) => warming[warming.push(jobs.run(...args)) - 1] }
  let diskReads = 0
  const warmer = new StateWarmer(runner, 2, () => diskReads)
  const checked = [{ raw, precheck: precheck(raw, { chain: reader, engine }) }]
  const importWith = (reads) =>
    warmer.during(checked, () => {
      diskReads += reads
      return Promise.all(warming.splice(0))
    })

  expect(await importWith(1000)).toEqual([])
  expect(await importWith(0)).toEqual([3, 2])
  expect([...read]).toEqual(expect.arrayContaining(slots.map(hashedKey)))
  expect(reader.state(0).storage(scribe.address, slots[0])).toEqual(word(9))
  expect(await importWith(0)).toEqual([])
})
