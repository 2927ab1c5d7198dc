// The journal, its layers and their flushes, against a chain maker that keeps everything.
import { readdirSync, rmSync, statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { openChainReader } from '../../src/chain/reader.ts'
import { fromBigInt, fromHex, keyOf } from '../../src/primitives/bytes.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { hashedKey } from '../../src/state/source.ts'
import { walkState } from '../../src/state/walk.ts'
import { openEnvironment } from '../../src/store/lmdb.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker, recordingLog, SCRIBE, simulatedEnvironment } from '../../src/testing/index.ts'
import { FIRST_KEY } from '../../src/trie/range-proof.ts'
import { deployFilled, verified } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const raws = (blocks) => blocks.map(({ raw }) => raw)
/** Holds storage, and destroys itself when called. */
const DOOMED = {
  ...SCRIBE,
  address: Buffer.alloc(20, 0xdd),
  code: fromHex('0x33ff'),
  storage: Array.from({ length: 20 }, (_, slot) => ({ slot: word(slot), value: word(9) })),
}
/** The journal then holds a few blocks. */
const TINY_CACHE = 40_000

async function open(options, environment = simulatedEnvironment()) {
  const chain = await openChain({ threads: false, ...options }, environment)
  onTestFinished(() => chain.close())
  return chain
}

/** Every leaf, by a walk that checks each node against the root. */
function leavesOf(chain, { hash, stateRoot }) {
  const leaves = []
  walkState(chain.stateSource(hash), stateRoot, ({ owner, path, node }) => {
    if (node.kind === 'leaf') leaves.push([owner, path + node.path])
  })
  return leaves
}

const flushedUpTo = (reader) => reader.store.meta.get('head')

test.each([
  [1, 'on disk', TINY_CACHE],
  [2, 'on disk, with threads', TINY_CACHE],
  [3, 'in memory', TINY_CACHE],
  [4, 'in memory', TINY_CACHE / 4],
])(
  'seed %i: %s, every reader sees one right chain through flushes, reorgs and restarts',
  async (seed, where, cacheBytes) => {
    const random = seededRandom(seed)
    const maker = new ChainMaker({ seed, engine: 'beacon', fork: 'paris', alloc: [DOOMED] })
    const path = where === 'in memory' ? undefined : temporaryFolder()
    const options = { genesis: maker.genesis, cacheBytes, indexNodes: seed === 3, threads: where.endsWith('threads') }
    const place = path ? { path } : { database: createMemoryDatabase() }
    let chain = await open({ ...options, ...place })
    const known = [maker.head]
    const transactions = []
    const seen = { belowTables: 0, flushes: new Set() }
    function fill(block) {
      if (random.float() < 0.1) block.send({ to: DOOMED.address })
      if (random.float() < 0.2) deployFilled(block, 1 + randomInt(random, 5), random)
    }

    for (let round = 0; round < 16; round++) {
      const parent = pick(random, round % 3 === 0 ? known : known.slice(-4))
      const blocks = maker.extend(1 + randomInt(random, 6), { parent, transactions: 3, fill })
      known.push(...blocks.map(({ header }) => header))
      transactions.push(...blocks.flatMap((block) => block.transactions))
      if (parent.number < flushedUpTo(chain.reader)) seen.belowTables++
      const result = await chain.writer.importBlocks(raws(blocks), { head: pick(random, ['auto', 'keep']) })
      expect(result.refusal).toBeUndefined()
      const head = random.float() < 0.3 ? pick(random, known) : known.at(-1)
      expect(await chain.writer.setHead({ head: head.hash })).toBeUndefined()
      maker.extend(0, { parent: head })
      if (round % 5 === 4) {
        await chain.close()
        chain = await open({ ...options, ...place })
      }
      seen.flushes.add(chain.reader.store.meta.get('journalStart'))

      const other = path && openChainReader(path)
      for (const reader of other ? [chain.reader, other] : [chain.reader]) {
        expect(reader.head().hash).toEqual(head.hash)
        const placesIn = (source) => transactions.map(({ hash }) => source.findTransaction(hash))
        expect(placesIn(reader)).toEqual(placesIn(maker.reader))
        for (const header of [head, pick(random, known), pick(random, known)]) {
          expect(reader.rawBlock(header.hash)).toEqual(maker.reader.rawBlock(header.hash))
          const leaves = leavesOf(reader, header)
          const served = reader.isCanonical(header) && reader.servedState(header.stateRoot)
          for (const owner of served ? ['', hashedKey(SCRIBE.address), hashedKey(DOOMED.address)] : []) {
            const origin = pick(random, [FIRST_KEY, keyOf(random.bytes(32))])
            const expected = leaves.filter(([of, key]) => of === owner && key >= origin).map(([, key]) => key)
            expect(Array.from(served.entries(owner, origin), ({ key }) => key)).toEqual(expected)
          }
          const [state, right] = [reader.state(header.hash), maker.reader.state(header.hash)]
          for (const { address } of [SCRIBE, DOOMED, ...maker.accounts])
            expect(state.account(address)).toEqual(right.account(address))
        }
      }
      await other?.close()
      if (round % 4 === 3) expect(verified(chain.reader).blocks).toBe(head.number + 1)
    }
    expect(seen.belowTables).toBeGreaterThan(0)
    expect(seen.flushes.size).toBeGreaterThan(2)
  },
)

describe('a state that is kept across an await', () => {
  const maker = new ChainMaker({ period: 0 })
  const [payer] = maker.accounts
  const blocks = maker.extend(40, { fill: (block) => block.send({ from: payer, to: SCRIBE.address }) })

  test.each([
    ['state', (reader, hash) => reader.state(hash)],
    ['scratchState', (reader, hash) => reader.scratchState(hash)],
    ['stateSource', (reader, hash) => ({ source: reader.stateSource(hash) })],
    ['servedState', (reader, hash) => reader.servedState(reader.header(hash).stateRoot)],
  ])('from %s stays that of its block', async (_, take) => {
    const { reader, writer } = await open({ path: temporaryFolder(), genesis: maker.genesis, cacheBytes: TINY_CACHE })
    await writer.importBlocks(raws(blocks.slice(0, 2)))
    const kept = take(reader, reader.head().hash)
    for (const { raw } of blocks.slice(2)) await writer.importBlocks([raw])
    expect(flushedUpTo(reader)).toBeGreaterThan(2)
    const account = kept.source?.account(hashedKey(payer.address)) ?? kept.account(payer.address)
    expect(account.nonce).toBe(2n)
  })

  test('is an error once it is pruned', async () => {
    const { reader, writer } = await open({ genesis: maker.genesis, cacheBytes: TINY_CACHE, stateHistory: 4 })
    await writer.importBlocks(raws(blocks.slice(0, 2)))
    const kept = reader.state(2)
    for (const { raw } of blocks.slice(2)) await writer.importBlocks([raw])
    expect(() => kept.account(payer.address)).toThrow(expect.objectContaining({ code: 'STATE_UNAVAILABLE' }))
  })
})

test('blocks and fork choices leave the tables alone, and a flush keeps the recent states as layers', async () => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'paris' })
  const blocks = maker.extend(400, { fill: (block, index) => block.sendRandom(index % 50 === 0 ? 2 : 0) })
  const path = temporaryFolder()
  const { reader, writer, close } = await open({ path, genesis: maker.genesis, stateHistory: 200 })
  const sizes = () => Array.from(reader.store.database.tables.values(), (table) => table.size().entries)
  const before = sizes()
  await writer.importBlocks(raws(blocks.slice(0, 380)), { head: 'keep' })
  await writer.setHead({ head: blocks[379].header.hash })
  expect(sizes()).toEqual(before)

  await writer.importBlocks(raws(blocks.slice(380)))
  await close()
  const again = (await open({ path })).reader
  expect(flushedUpTo(again)).toBe(400 - 128)
  expect(again.recent.layers.of(again.canonicalHash(400 - 128))).toBeDefined()
  expect(leavesOf(again, again.header(300))).toEqual(leavesOf(maker.reader, again.header(300)))
  expect(verified(again)).toMatchObject({ blocks: 401, transactions: 16 })
})

test('a flush that fails is logged and loses nothing, imports wait for it, and they go on once it works', async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(60, { transactions: 2 })
  const memory = createMemoryDatabase()
  let isBroken = false
  function table(name) {
    const real = memory.table(name)
    const put = (key, value) => {
      if (isBroken && name === 'accounts') throw new Error('the disk is full')
      real.put(key, value)
    }
    return new Proxy(real, { get: (_, member) => (member === 'put' ? put : real[member].bind(real)) })
  }
  const lines = []
  const environment = { ...simulatedEnvironment(), log: recordingLog(lines) }
  const { reader, writer } = await open(
    { database: { ...memory, table }, genesis: maker.genesis, cacheBytes: TINY_CACHE },
    environment,
  )
  isBroken = true
  const importEach = async () => {
    for (const { raw } of blocks.slice(reader.head().number)) await writer.importBlocks([raw])
  }
  await expect(importEach()).rejects.toThrow('the disk is full')
  expect(lines).toContainEqual(
    expect.objectContaining({ level: 'error', message: expect.stringContaining('Could not flush') }),
  )
  expect(verified(reader).blocks).toBeGreaterThan(3)
  isBroken = false
  await importEach()
  expect(verified(reader).blocks).toBe(61)
})

test('side blocks alone do not make the journal grow without bound', async () => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'paris' })
  const siblings = Array.from(
    { length: 60 },
    () => maker.extend(1, { parent: maker.reader.genesis, transactions: 2 })[0],
  )
  const { reader, writer } = await open({ genesis: maker.genesis, cacheBytes: TINY_CACHE })
  for (const { raw } of siblings) await writer.importBlocks([raw], { head: 'keep' })
  const { start, end } = reader.recent.extent
  expect(end).toBeGreaterThan(3 * TINY_CACHE)
  expect(end - start).toBeLessThan(2.2 * TINY_CACHE)
  expect(await writer.setHead({ head: siblings[0].header.hash })).toBeUndefined()
  expect(verified(reader)).toMatchObject({ blocks: 2, transactions: 2 })
})

test.each([
  ['deleted', (journal) => rmSync(journal, { recursive: true })],
  ['emptied', (journal) => readdirSync(journal).map((name) => truncateSync(join(journal, name)))],
])('a journal that is %s is damage, and not a chain that ends earlier', async (_, lose) => {
  const maker = new ChainMaker()
  const path = temporaryFolder()
  const { reader, writer, close } = await open({ path, genesis: maker.genesis, cacheBytes: TINY_CACHE })
  for (const { raw } of maker.extend(30, { transactions: 2 })) await writer.importBlocks([raw])
  expect(flushedUpTo(reader)).toBeGreaterThan(0)
  await close()
  lose(join(path, 'journal'))
  await expect(open({ path })).rejects.toMatchObject({ code: 'DAMAGED' })
})

test('a read that stays open makes the tables grow by little more than their blocks', async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(700)
  const path = temporaryFolder()
  const { reader, writer, close } = await open({ path, genesis: maker.genesis })
  const environment = openEnvironment(path, { readOnly: true })
  const held = environment.useReadTransaction()
  environment.get('meta', { transaction: held })
  const tablesBytes = () => statSync(join(path, 'data.mdb')).size
  const before = tablesBytes()
  for (const { raw } of blocks) await writer.importBlocks([raw])
  expect(flushedUpTo(reader)).toBeGreaterThan(500)
  expect((tablesBytes() - before) / blocks.length).toBeLessThan(2000)
  held.done()
  await environment.close()
  await close()
})
