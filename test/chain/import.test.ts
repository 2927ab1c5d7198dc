import { describe, expect, onTestFinished, test } from 'vitest'
import { transactionsRoot } from '../../src/chain/body.ts'
import { openChain } from '../../src/chain/open.ts'
import { sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { createHeader, headerItems } from '../../src/primitives/header.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { encodeNumber } from '../../src/store/keys.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { settle } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'

const raws = (blocks) => blocks.map((block) => block.raw)
const numbers = (ids) => ids.map((id) => id.number)

async function open(maker, options = {}) {
  const chain = await openChain({ genesis: maker.genesis, fakePow: true, ...options }, simulatedEnvironment())
  onTestFinished(() => chain.close())
  const updates = []
  chain.writer.updates.subscribe((update) => updates.push(update))
  return { ...chain, updates }
}

/** The same block with some header fields changed, sealed again. */
function altered(maker, block, fields) {
  const changed = { ...block.header, ...fields }
  return createBlock(maker.signers[0] ? sealCliqueHeader(changed, maker.signers[0].key) : createHeader(changed), block)
}

describe.each([
  ['in memory', () => ({})],
  ['on disk, with threads', () => ({ path: temporaryFolder() })],
])('a chain %s', (_, where) => {
  test('a large block by itself runs while its senders are recovered, and a bad signature still refuses it', async () => {
    const maker = new ChainMaker()
    const [block] = maker.extend(1, { transactions: 60 })
    const { reader, writer } = await open(maker, where())

    const transactions = block.transactions.with(41, createTransaction(block.transactions[41], { v: 0n, r: 0n, s: 1n }))
    const forged = altered(maker, { ...block, transactions }, { transactionsRoot: transactionsRoot(transactions) })
    const { refusal } = await writer.importBlocks([forged.raw])
    expect(refusal).toMatchObject({ code: 'BAD_SIGNATURE', message: expect.stringContaining('transaction 41') })
    expect(reader.header(forged.header.hash)).toBeUndefined()

    expect(await writer.importBlocks([block.raw])).toMatchObject({ imported: 1, transactions: 60 })
    expect(reader.senders(1)).toEqual(maker.reader.senders(1))
    expect(await writer.importBlocks([block.raw])).toMatchObject({ imported: 0, known: 1 })
  })

  test('imports, reorgs to more difficulty, and keeps what it removed', async () => {
    const maker = new ChainMaker()
    const main = maker.extend(8, { transactions: 3 })
    const fork = maker.extend(5, { parent: main[4].header, transactions: 2 })
    const { reader, writer, updates } = await open(maker, where())

    const [first, second] = await Promise.all([
      writer.importBlocks(raws(main.slice(0, 6))),
      writer.importBlocks(raws(main)),
    ])
    expect(first).toMatchObject({ imported: 6, known: 0, transactions: 18 })
    expect(second).toMatchObject({ imported: 2, known: 6 })
    expect(reader.findTransaction(main[6].transactions[1].hash)).toEqual({ number: 7, index: 1 })

    await writer.importBlocks(raws(fork.slice(0, 2)))
    expect(reader.head().hash).toEqual(main[7].header.hash)
    updates.length = 0
    await writer.importBlocks(raws(fork))
    expect(reader.head().hash).toEqual(fork[4].header.hash)
    expect(numbers(updates.flatMap((update) => update.reverted))).toEqual([8, 7, 6])
    expect(numbers(updates.flatMap((update) => update.applied))).toEqual([6, 7, 8, 9, 10])
    expect(reader.findTransaction(main[6].transactions[1].hash)).toBeUndefined()
    expect(reader.rawBlock(7)).toEqual(fork[1].raw)
    expect(reader.rawBlock(main[6].header.hash)).toEqual(main[6].raw)
    expect(reader.receipts(main[6].header.hash)).toHaveLength(3)
    expect(reader.changes(main[6].header.hash)).toEqual(maker.reader.changes(main[6].header.hash))
    expect(reader.totalDifficulty(10)).toBe(21n)
  })

  test('stops at an invalid block, names it and the rule, and keeps the blocks before', async () => {
    const maker = new ChainMaker()
    const blocks = maker.extend(4, { transactions: 2 })
    const { reader, writer } = await open(maker, where())
    const bad = altered(maker, blocks[2], { stateRoot: Buffer.alloc(32, 1) })
    const { refusal, imported } = await writer.importBlocks(raws([blocks[0], blocks[1], bad, blocks[3]]))
    expect(imported).toBe(2)
    expect(refusal).toMatchObject({ index: 2, kind: 'invalid', check: 'execution', code: 'STATE_ROOT_MISMATCH' })
    expect(refusal.message).toMatch(/^block 3 .* its state root is 0x0101/)
    expect(reader.head().number).toBe(2)
    expect(reader.header(bad.header.hash)).toBeUndefined()
    expect((await writer.importBlocks(raws(blocks))).refusal).toBeUndefined()
    expect(reader.head().number).toBe(4)
  })
})

test('each commitment in the header is checked', async () => {
  const maker = new ChainMaker({ engine: 'beacon' })
  const [block] = maker.extend(1, { transactions: 6 })
  const { writer } = await open(maker)
  const wrong = Buffer.alloc(32, 7)
  const cases = {
    GAS_USED_MISMATCH: { gasUsed: block.header.gasUsed + 1n },
    BLOOM_MISMATCH: { logsBloom: Buffer.alloc(256) },
    RECEIPTS_ROOT_MISMATCH: { receiptsRoot: wrong },
    REQUESTS_HASH_MISMATCH: { requestsHash: wrong },
    TRANSACTIONS_ROOT_MISMATCH: { transactionsRoot: wrong },
    UNCLES_HASH_MISMATCH: { unclesHash: wrong },
    WITHDRAWALS_ROOT_MISMATCH: { withdrawalsRoot: wrong },
    UNKNOWN_PARENT: { parentHash: wrong },
  }
  for (const [code, fields] of Object.entries(cases)) {
    expect((await writer.importBlocks([altered(maker, block, fields).raw])).refusal?.code).toBe(code)
  }
  expect((await writer.importBlocks([block.raw.subarray(0, -1)])).refusal).toMatchObject({ check: 'encoding' })
})

test("a stored block's header with another body is refused, not counted as known", async () => {
  const maker = new ChainMaker()
  const [block] = maker.extend(1, { transactions: 2 })
  const { writer } = await open(maker)
  await writer.importBlocks([block.raw])
  const hollow = createBlock(block.header, { ...block, transactions: [] })
  expect((await writer.importBlocks([hollow.raw])).refusal).toMatchObject({ check: 'body' })
})

test('blocks that come again after a rewind share one commit', async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(5, { transactions: 1 })
  const { reader, writer, updates } = await open(maker)
  await writer.importBlocks(raws(blocks.slice(0, 4)))
  await writer.setHead({ head: blocks[0].header.hash })
  expect(await writer.importBlocks(raws(blocks))).toMatchObject({ known: 4, imported: 1 })
  expect(numbers(updates.at(-1).applied)).toEqual([2, 3, 4, 5])
  expect(reader.findTransaction(blocks[2].transactions[0].hash)).toEqual({ number: 3, index: 0 })
})

test('a damaged record is a local fault, and does not make a block invalid', async () => {
  const maker = new ChainMaker()
  const [block] = maker.extend(1)
  const database = createMemoryDatabase()
  const { reader, writer } = await open(maker, { database })
  await writer.importBlocks([block.raw])
  settle(reader)
  database.write(() => database.table('canonical').put(encodeNumber(1), Buffer.of(0xff)))
  await expect(writer.importBlocks([block.raw])).rejects.toMatchObject({ code: 'DAMAGED' })
})

test('a reorg deeper than the recent states executes the branch, and is undone whole if a block fails', async () => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  const main = maker.extend(140, { fill: (block, i) => block.sendRandom(i % 10 === 0 ? 2 : 0) })
  const fork = maker.extend(140, { parent: main[1].header, fill: (block, i) => block.sendRandom(i % 20 === 0 ? 2 : 0) })
  const { reader, writer } = await open(maker)
  await writer.importBlocks(raws(main))

  const poisoned = [...fork.slice(0, 100), altered(maker, fork[100], { stateRoot: Buffer.alloc(32) })]
  for (const block of fork.slice(101)) poisoned.push(altered(maker, block, { parentHash: poisoned.at(-1).header.hash }))
  const { refusal } = await writer.importBlocks(raws(poisoned))
  expect(refusal).toMatchObject({ code: 'STATE_ROOT_MISMATCH', block: { number: 103 } })
  expect(reader.head().hash).toEqual(main[139].header.hash)
  expect(reader.scratchState(140).root()).toEqual(main[139].header.stateRoot)
  expect(reader.header(poisoned[120].header.hash)).toBeUndefined()

  expect((await writer.importBlocks(raws(fork))).refusal).toBeUndefined()
  expect(reader.head().hash).toEqual(fork[139].header.hash)
  expect(reader.receipts(3)).toHaveLength(2)
})

test('a Clique chain whose genesis has no difficulty goes on after a rewind to it', async () => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  const genesis = { ...maker.genesis, header: { ...maker.genesis.header, difficulty: 0n } }
  const { reader, writer } = await open(maker, { genesis })
  const blocks = maker.extend(2)
  const first = altered(maker, blocks[0], { parentHash: reader.genesis.hash })
  const second = altered(maker, blocks[1], { parentHash: first.header.hash })
  await writer.importBlocks([first.raw])
  await writer.setHead({ head: reader.genesis.hash })
  await writer.importBlocks([second.raw])
  expect(reader.head().hash).toEqual(second.header.hash)
})

describe('a branch that is too old to execute as it arrives', () => {
  function chains() {
    const maker = new ChainMaker({ fork: 'istanbul' })
    const main = maker.extend(131)
    return { maker, main, fork: maker.extend(3, { parent: maker.reader.genesis, transactions: 1 }) }
  }

  test('gets its receipts even if it was executed before, in a write that failed', async () => {
    const { maker, main, fork } = chains()
    const memory = createMemoryDatabase()
    let isFull = false
    const write = (work) =>
      memory.write(() => {
        const result = work()
        if (isFull) throw new Error('the disk is full')
        return result
      })
    const { reader, writer } = await open(maker, { database: { ...memory, write } })
    isFull = true
    await expect(writer.importBlocks([fork[0].raw], { head: 'keep' })).rejects.toThrow('the disk is full')
    isFull = false
    await writer.importBlocks(raws([...main, fork[0]]))
    await writer.setHead({ head: fork[0].header.hash })
    expect(reader.receipts(1)).toHaveLength(1)
    expect(await writer.setHead({ head: reader.genesis.hash })).toBeUndefined()
  })

  test('loses every descendant of a block that fails', async () => {
    const { maker, main, fork } = chains()
    const bad = altered(maker, fork[1], { stateRoot: Buffer.alloc(32) })
    const child = altered(maker, fork[2], { parentHash: bad.header.hash })
    const { reader, writer } = await open(maker)
    await writer.importBlocks(raws([...main, ...fork, bad, child]))
    expect(reader.header(child.header.hash)).toBeDefined()
    expect(await writer.setHead({ head: bad.header.hash })).toMatchObject({ code: 'STATE_ROOT_MISMATCH' })
    expect([bad, child, ...fork].map(({ header }) => reader.header(header.hash)?.number)).toEqual([
      undefined,
      undefined,
      1,
      2,
      3,
    ])
  })
})

test('history is pruned to its limit, and a fork from before it is refused', async () => {
  const maker = new ChainMaker()
  const main = maker.extend(20, { transactions: 1 })
  const fork = maker.extend(30, { parent: main[4].header })
  const { reader, writer } = await open(maker, { stateHistory: 8 })
  await writer.importBlocks(raws([...main.slice(0, 9), fork[0]]))
  expect(reader.header(fork[0].header.hash)).toBeDefined()
  await writer.importBlocks(raws(main))
  expect(reader.oldestState()).toBe(12)
  expect(reader.header(fork[0].header.hash)).toBeUndefined()
  expect(reader.changes(12)).toBeUndefined()
  expect(() => reader.state(11)).toThrow(/no longer kept/)
  const { address } = maker.accounts[0]
  expect(reader.state(12).account(address)).toEqual(maker.reader.state(main[11].header.hash).account(address))
  expect((await writer.importBlocks(raws(fork))).refusal).toMatchObject({ kind: 'too-deep' })
  expect(await writer.setHead({ head: main[3].header.hash })).toMatchObject({ kind: 'too-deep' })
  expect(reader.head().number).toBe(20)
})

test('after the merge the head moves only when told, however long the branch', async () => {
  const maker = new ChainMaker({ engine: 'beacon' })
  const blocks = maker.extend(150, { fill: (block, i) => block.sendRandom(i % 10 === 0 ? 1 : 0) })
  const { reader, writer } = await open(maker)
  await writer.importBlocks(raws(blocks), { head: 'keep' })
  expect(reader.head().number).toBe(0)
  expect(reader.receipts(blocks[140].header.hash)).toHaveLength(1)

  const hash = (number) => blocks[number - 1].header.hash
  await expect(writer.setHead({ head: hash(10), finalized: hash(11) })).rejects.toMatchObject({
    code: 'BAD_FORK_CHOICE',
  })
  await expect(writer.setHead({ head: Buffer.alloc(32) })).rejects.toMatchObject({ code: 'UNKNOWN_BLOCK' })
  expect(reader.head().number).toBe(0)
  await writer.setHead({ head: hash(150), safe: hash(120), finalized: hash(100) })
  expect([reader.head(), reader.safe(), reader.finalized()].map((header) => header.number)).toEqual([150, 120, 100])
  await writer.setHead({ head: hash(110) })
  expect([reader.head().number, reader.safe(), reader.finalized().number]).toEqual([110, undefined, 100])
})

test('the chain stops before a fork that it lacks, even if that fork changes the encoding', async () => {
  const maker = new ChainMaker({ engine: 'beacon' })
  const blocks = maker.extend(3)
  const config = { ...maker.genesis.config, unsupportedFork: { name: 'Next', time: blocks[2].header.timestamp } }
  const { reader, writer } = await open(maker, { genesis: { ...maker.genesis, config } })
  expect((await writer.importBlocks(raws(blocks))).refusal).toMatchObject({ index: 2, kind: 'unsupported-fork' })
  const longer = encodeRlp([encoded(encodeRlp([...headerItems(blocks[2].header), Buffer.alloc(32)])), [], [], []])
  expect((await writer.importBlocks([longer])).refusal).toMatchObject({ kind: 'unsupported-fork' })
  expect(reader.head().number).toBe(2)
})

test('a header is checked against its parent without being imported', async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(2)
  const { writer } = await open(maker)
  expect(await writer.checkHeader(blocks[0].header.raw)).toBeUndefined()
  expect(await writer.checkHeader(blocks[1].header.raw)).toMatchObject({ kind: 'unknown-parent' })
  expect(await writer.checkHeader(sealCliqueHeader(blocks[0].header, maker.accounts[0].key).raw)).toMatchObject({
    kind: 'invalid',
  })
  expect(await writer.checkHeader(altered(maker, blocks[0], { timestamp: 2n ** 40n }).header.raw)).toMatchObject({
    kind: 'future',
  })
})
