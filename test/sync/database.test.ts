import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { newRecord, PARTS, readPart } from '../../src/chain/stored/block-record.ts'
import { fromBigInt } from '../../src/primitives/bytes.ts'
import { nextBaseFee } from '../../src/primitives/fees.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { decodeChanges, encodeChanges } from '../../src/state/changes.ts'
import { checksummed } from '../../src/store/checksummed.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { keelson } from '../support/node.ts'
import { copyOfDatabase, flipBit, settle, verified } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const stored = { ...SCRIBE, address: Buffer.alloc(20, 7), storage: [{ slot: word(1), value: word(2) }] }
const fill = (block, index) =>
  index < 8 && block.send({ to: SCRIBE.address, data: Buffer.concat([word(index % 3), word(index + 1)]) })
const CHECKSUMMED = ['canonical', 'numbers', 'codes']
const raws = (blocks) => blocks.map(({ raw }) => raw)

describe('verify', async () => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'shanghai' })
  const blocks = maker.extend(8, { fill })
  const sound = createMemoryDatabase()
  const open = (database) => openChain({ genesis: maker.genesis, database, indexNodes: true }, simulatedEnvironment())
  const original = await open(sound)
  await original.writer.importBlocks(raws(blocks))
  const journalled = copyOfDatabase(sound)
  settle(original.reader)

  /** A chain like the sound one, but for what `damage` does to the last record of a table. */
  async function damaged(name, damage, isWanted = () => true) {
    const copy = copyOfDatabase(sound)
    const { reader } = await open(copy)
    // Under a good checksum, so that it takes the deeper checks to find it.
    const table = CHECKSUMMED.includes(name) ? checksummed(copy, name) : copy.table(name)
    const { key, value } = [...table.range()].findLast(isWanted)
    copy.write(() => damage(table, key, value))
    return reader
  }

  const remove = (table, key) => table.delete(key)
  const change = (table, key, value) => table.put(key, flipBit(value, value.length - 1))
  const add = (table, key, value) => table.put(flipBit(key, key.length - 1), value)
  const HISTORY = ['canonical', 'numbers', 'transactions', 'blocks/pages', 'undo/pages']
  const UNDO_INDEXES = ['accountHistory', 'slotHistory']

  test('an undamaged copy passes', async () => {
    expect(verified(await damaged('accounts', () => {}))).toMatchObject({ blocks: 9, transactions: 8, slots: 3 })
  })

  test.each([
    ...['owners', ...HISTORY, ...UNDO_INDEXES, 'nodeIndex'].map((name) => [name, 'missing', remove]),
    ...['owners', ...HISTORY, 'slotHistory'].map((name) => [name, 'changed', change]),
    ...['owners', 'canonical', 'transactions'].map((name) => [name, 'added', add]),
    ['accountHistory', 'changed', (table, key) => table.put(key, Buffer.from('c401018080', 'hex'))],
    ['codes', 'missing', (table) => [...table.range()].map(({ key }) => table.delete(key))],
    ['codes', 'changed', (table) => [...table.range()].map(({ key, value }) => change(table, key, value))],
  ])('a record of %s that is %s is caught', async (name, _, damage) => {
    const chain = await damaged(name, damage)
    expect(() => verified(chain)).toThrow(expect.objectContaining({ code: 'DAMAGED' }))
  })

  const isCaught = (chain) => expect(() => verified(chain)).toThrow(expect.objectContaining({ code: 'DAMAGED' }))

  describe.each([
    ['an account', 'accounts', ({ key }) => key.length === 32],
    ['a node of the state trie', 'accounts', ({ key }) => key.length < 32],
    ['a slot', 'storage', ({ key }) => key.length === 36],
    ['a node of a storage trie', 'storage', ({ key }) => key.length < 36],
  ])('%s', (_, name, isWanted) => {
    test.each(Object.entries({ missing: remove, changed: change, added: add }))(
      'that is %s is caught',
      async (_, damage) => isCaught(await damaged(name, damage, isWanted)),
    )
  })

  function leavingWrongNonce(record) {
    const [first, ...rest] = decodeChanges(record)
    return encodeChanges([{ ...first, after: { ...first.after, nonce: 99n } }, ...rest])
  }

  test.each([
    ...PARTS.map((part) => [part, 'missing', () => undefined]),
    ...PARTS.map((part) => [part, 'changed', (bytes) => flipBit(bytes, bytes.length - 1)]),
    ['changes', 'wrong about what the block left', leavingWrongNonce],
    ['header', 'changed', (bytes) => flipBit(bytes, 100)],
  ])("a block's %s, %s under a good checksum, is caught", async (name, _, damage) => {
    const { reader } = await open(copyOfDatabase(sound))
    const record = reader.record(8)
    const parts = {
      header: record.rawHeader(),
      ...Object.fromEntries(PARTS.map((part) => [part, readPart(record, part)])),
    }
    parts[name] = damage(parts[name])
    const { number, hash, status, rulebook, totalDifficulty } = record
    const altered = newRecord({ number, hash, raw: parts.header }, { status, rulebook, totalDifficulty }, parts)
    reader.store.write(() => reader.store.blocks.putCanonical(altered))
    isCaught(reader)
  })

  test('a journal counts as its tables would, and a change anywhere in it is caught', async () => {
    expect(verified((await open(journalled)).reader)).toEqual(verified(original.reader))
    const pages = [...journalled.table('journal/pages').range()].filter(({ key }) => !key.includes('end'))
    expect(pages.length).toBeGreaterThan(3)
    for (const { key, value } of pages) {
      const copy = copyOfDatabase(journalled)
      copy.write(() => copy.table('journal/pages').put(key, flipBit(value, value.length >> 1)))
      await expect(open(copy).then(({ reader }) => verified(reader))).rejects.toMatchObject({ code: 'DAMAGED' })
    }
  })

  test('a record of the log index that is missing is caught', async () => {
    // Headers alone are enough to fill a section of it.
    const database = createMemoryDatabase()
    const light = await openChain({ genesis: maker.genesis, database, headersOnly: true }, simulatedEnvironment())
    const headers = [blocks[0].header]
    for (let parent = headers[0]; parent.number < 1023; parent = headers.at(-1)) {
      const next = { number: parent.number + 1, parentHash: parent.hash, timestamp: parent.timestamp + 1n }
      headers.push(createHeader({ ...parent, ...next, baseFeePerGas: nextBaseFee(maker.genesis.config, parent) }))
    }
    await light.downloads.importHistory(headers.map(({ raw }) => ({ header: raw })))
    expect(verified(light.reader).blocks).toBe(1024)
    const [{ key }] = database.table('bloomBits').range({ limit: 1 })
    database.write(() => database.table('bloomBits').delete(key))
    expect(() => verified(light.reader)).toThrow(/the log index up to block 1023 is wrong/)
  })
})

test('a directory is copied by sync, verified, measured and rewound from the command line', async () => {
  const maker = new ChainMaker({ engine: 'ethash', fork: 'london', alloc: [stored] })
  const blocks = maker.extend(70, { fill })
  const [source, copy, folder] = [temporaryFolder(), temporaryFolder(), temporaryFolder()]
  const chainIn = (datadir) => join(datadir, 'keelson', 'chaindata')
  const options = { path: chainIn(source), genesis: maker.genesis, fakePow: true, threads: false }
  const running = await openChain(options, simulatedEnvironment())
  await running.writer.importBlocks(raws(blocks))
  const run = (...args) => keelson(...args, '--datadir', copy, '--fakepow')
  const failure = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) })

  expect(await run('import', '--from', folder)).toEqual(failure(/holds no Keelson chain/))
  expect(await run('import', '--from', source)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/Import done.*head=70/),
  })
  await running.close()
  const { stdout } = await run('db', 'stats')
  expect(stdout).toMatch(/^Head: +block 70, 0x\w{64}\nState: blocks 6 to 70\n[\s\S]*\ncanonical +7 +[\d.]+ KiB\n/)
  expect(await run('db', 'rewind', '7')).toMatchObject({ code: 0 })
  expect((await run('db', 'compact')).stdout).toMatch(/^Compacted the database from/)
  expect((await run('db', 'verify')).stdout).toMatch(
    /block 7, .*Sound: 8 blocks, 7 transactions, \d+ accounts, 4 slots/s,
  )

  const database = openLmdb(chainIn(copy))
  const slots = database.table('storage')
  const { key } = [...slots.range()].find((row) => row.key.length === 36)
  database.write(() => slots.put(key, Buffer.of(99)))
  await database.close()
  expect(await run('db', 'verify')).toEqual(failure(/damaged: the trie node at 0x\w* of account 0x\w{64} is wrong/))
})
