import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { wantedOldestBlock } from '../../src/chain/history/limits.ts'
import { tidyHistory } from '../../src/chain/history/tidy.ts'
import { openChainReader } from '../../src/chain/reader.ts'
import { bodyOfBlock } from '../../src/primitives/block.ts'
import { loadPreset } from '../../src/primitives/presets.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually } from '../../src/testing/index.ts'
import { copyOfDatabase, verified } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { busyFrom, importAndTidy, indexedAmong, open, raws, sparseChain } from './support.ts'

const maker = new ChainMaker({ seed: 1, fork: 'london' })
const blocks = sparseChain(maker, 1500)
const short = blocks.slice(0, 600)
const hashAt = (number) => blocks[number - 1].header.hash
const segmentsIn = (path) => readdirSync(join(path, 'blocks')).map(Number)
const flushedBy = ({ reader }) => reader.store.meta.get('head')

test('old bodies go, with their files and their index, and headers, state and the genesis stay', async () => {
  const path = temporaryFolder()
  const whole = await open(maker, { path })
  await importAndTidy(whole, blocks)
  expect(whole.reader.oldestBlock()).toBe(0)
  expect(segmentsIn(path)).toEqual([0, 1, 2])
  await whole.close()
  const before = temporaryFolder()
  cpSync(join(path, 'blocks'), before, { recursive: true })

  const chain = await open(maker, { path, threads: true, history: { blocks: 200 } })
  expect(chain.reader.block(10)?.raw).toEqual(blocks[9].raw)
  await chain.tidyHistory()
  const { reader } = chain
  const oldest = flushedBy(chain) + 128 - 199
  expect(reader.oldestBlock()).toBe(oldest)
  expect(segmentsIn(path)).toEqual([0, 2])
  for (const number of [1, 10, 1030, oldest - 1]) {
    const parts = [reader.block(number), reader.receipts(number), reader.senders(hashAt(number))]
    expect(parts).toEqual([undefined, undefined, undefined])
    expect(reader.header(number).hash).toEqual(hashAt(number))
  }
  expect(reader.block(oldest).raw).toEqual(blocks[oldest - 1].raw)
  expect(reader.block(0).header.hash).toEqual(reader.genesis.hash)
  const { address } = maker.accounts[0]
  expect(reader.state(10).account(address)).toEqual(maker.reader.state(10).account(address))
  expect(indexedAmong(reader, blocks)).toEqual(busyFrom(oldest, blocks))
  expect(await verified(reader)).toMatchObject({ blocks: 1501, transactions: 2 * busyFrom(oldest, blocks).length })
  expect(await chain.writer.importBlocks(raws(blocks.slice(0, 12)))).toMatchObject({ imported: 0, known: 12 })
  await chain.close()

  // As a kill between the commit and the deletion leaves it.
  cpSync(before, join(path, 'blocks'), { recursive: true })
  const again = await open(maker, { path })
  expect(segmentsIn(path)).toEqual([0, 2])
  expect(again.reader.oldestBlock()).toBe(oldest)
})

test('a reader whose file is deleted under it finds no body, and then learns why', async () => {
  const path = temporaryFolder()
  const chain = await open(maker, { path })
  await importAndTidy(chain, blocks)
  const other = openChainReader(path)
  expect(other.oldestBlock()).toBe(0)
  const { store } = chain.reader
  store.write(() => store.meta.set('keptBlocks', 200))
  // With no await, the other reader keeps its view.
  for (let step = 0; step < 2; step++) tidyHistory.run(10_000, { chain: chain.reader })
  expect([other.oldestBlock(), other.block(10), other.receipts(10)]).toEqual([0, undefined, undefined])
  other.refresh()
  expect(other.oldestBlock()).toBeGreaterThan(1024)
  await other.close()
})

test('history is trimmed as blocks come, with no one asking', async () => {
  const { reader, writer } = await open(maker, { history: { blocks: 1, transactions: 10 } })
  await writer.importBlocks(raws(short))
  await eventually(() => reader.oldestBlock() === 600 - 135)
  await eventually(() => reader.history().oldestIndexed === 600 - 127)
})

test('reorgs and rewinds go as far back as bodies allow, and no further', async () => {
  const chain = await open(maker, { history: { blocks: 300, transactions: 50 } })
  const { reader, writer } = chain
  await importAndTidy(chain, short)
  const { oldestFork } = reader.history()
  expect(oldestFork).toBe(301 + 7)
  const tooDeep = { kind: 'too-deep', message: expect.stringContaining('--history.blocks') }
  expect(await writer.setHead({ head: hashAt(oldestFork - 1) })).toMatchObject(tooDeep)
  const doomed = maker.extend(1, { parent: blocks[oldestFork - 2].header, transactions: 1 })
  expect((await writer.importBlocks(raws(doomed))).refusal).toMatchObject(tooDeep)

  expect(await writer.setHead({ head: hashAt(oldestFork) })).toBeUndefined()
  await chain.tidyHistory()
  const kept = short.slice(0, oldestFork)
  expect(indexedAmong(reader, short)).toEqual(busyFrom(oldestFork - 49, kept))
  await verified(reader)
  const fork = sparseChain(maker, 500, { parent: blocks[oldestFork - 1].header })
  await importAndTidy(chain, fork)
  expect(reader.head().hash).toEqual(fork.at(-1).header.hash)
  expect(indexedAmong(reader, fork)).toEqual(busyFrom(flushedBy(chain) + 1, fork))
  await verified(reader)
})

test('the index shrinks and grows with its limit, in steps after each of which the database is sound', async () => {
  const database = createMemoryDatabase()
  const first = await open(maker, { database, history: { transactions: 300 } })
  await importAndTidy(first, short)
  const oldest = flushedBy(first) + 128 - 299
  expect(indexedAmong(first.reader, short)).toEqual(busyFrom(oldest, short))
  expect(first.reader.block(1).raw).toEqual(blocks[0].raw)

  const unasked = await open(maker, { database: copyOfDatabase(database) })
  expect(unasked.reader.history()).toMatchObject({ indexedBlocks: 300, unindexedBlocks: 0 })

  const chain = await open(maker, { database: copyOfDatabase(database), history: { transactions: 0 } })
  const { reader } = chain
  expect(reader.history().unindexedBlocks).toBe(oldest - 1)
  const { transactions } = reader.store
  for (let count = transactions.count(); reader.history().unindexedBlocks > 0; count = transactions.count()) {
    tidyHistory.run(20, { chain: reader })
    expect(transactions.count() - count).toBeLessThanOrEqual(20)
    await verified(reader)
  }
  expect(indexedAmong(reader, short)).toEqual(busyFrom(0, short))
})

test('downloaded blocks are indexed after their state has come', async () => {
  const source = maker.reader
  const chain = await open(maker, { history: { transactions: 25 } })
  const { reader, downloads } = chain
  const some = blocks.slice(0, 40)
  await downloads.importHistory(
    some.map(({ header, raw }) => ({
      header: header.raw,
      data: { body: bodyOfBlock(raw), receipts: source.rawReceipts(header.hash) },
    })),
  )
  await chain.tidyHistory()
  expect(reader.history().unindexedBlocks).toBe(25)
  expect(indexedAmong(reader, some)).toEqual([])
  await verified(reader)

  await downloads.abandonState()
  await importAndTidy(chain, short)
  expect(indexedAmong(reader, short)).toEqual(busyFrom(flushedBy(chain) + 1, short))
})

test("a public network gets geth's limit on the index only if it starts with it", async () => {
  const { genesis } = await loadPreset('sepolia')
  const history = { transactions: 'default' }
  const database = createMemoryDatabase()
  const fresh = await open({ genesis }, { database, history })
  expect(fresh.reader.history().indexedBlocks).toBe(2_350_000)
  expect((await open(maker, { history })).reader.history().indexedBlocks).toBeUndefined()

  // As a migration leaves it: with blocks, and with no limits.
  const { store } = fresh.reader
  store.write(() => {
    store.blocks.putCanonical(maker.reader.record(hashAt(1)))
    store.meta.set('historyHead', 1)
  })
  const reopened = async () => (await open({ genesis }, { database: copyOfDatabase(database), history })).reader
  expect((await reopened()).history().indexedBlocks).toBe(2_350_000)
  store.write(() => ['indexedBlocks', 'defaultIndexedBlocks'].map((marker) => store.meta.set(marker, undefined)))
  expect((await reopened()).history().indexedBlocks).toBeUndefined()
})

test("--history.chain has geth's points, which wait until they are 90,000 blocks deep", async () => {
  const { genesis } = await loadPreset('sepolia')
  for (const [mode, point] of Object.entries({ postmerge: 1_450_409, postprague: 7_836_331 })) {
    const { meta } = (await open({ genesis }, { history: { chain: mode } })).reader.store
    expect([89_999, 90_000, 9e6].map((depth) => wantedOldestBlock(meta, point + depth))).toEqual([0, point, point])
  }
  await expect(open(maker, { history: { chain: 'postmerge' } })).rejects.toThrow(/postmerge is not available/)
})

test('a paused search of logs goes on through flushes, and fails if its blocks are replaced', async () => {
  const chain = await open(maker)
  const { reader, writer } = chain
  await importAndTidy(chain, blocks.slice(0, 1300))
  const terms = [blocks.flatMap(({ header }) => maker.reader.receipts(header.hash)).flatMap(({ logs }) => logs)].map(
    (logs) => [logs[0].address],
  )
  const expected = [...reader.blocksWithLogs(0, 1000, terms)]
  expect(expected.length).toBeGreaterThan(2)
  const [steady, doomed] = [1000, 1300].map((last) => reader.blocksWithLogs(0, last, terms)[Symbol.iterator]())
  const firsts = [steady.next().value, doomed.next().value]
  expect(await writer.setHead({ head: hashAt(1010) })).toBeUndefined()
  await importAndTidy(chain, sparseChain(maker, 300, { parent: blocks[1009].header }))
  expect([firsts[0], ...steady]).toEqual(expected)
  expect(() => [...doomed]).toThrow(/block 1300 left the chain/)
})
