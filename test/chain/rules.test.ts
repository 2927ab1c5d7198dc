// Blocks that were stored under one set of rules, and are met again under another.
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { verifyDatabase } from '../../src/chain/stored/verify.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker, Simulation, simulatedEnvironment } from '../../src/testing/index.ts'
import { keelson } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const raws = (blocks) => blocks.map(({ raw }) => raw)
const withForks = (genesis, forks) => ({
  ...genesis,
  config: { ...genesis.config, forkBlocks: { ...genesis.config.forkBlocks, ...forks } },
})

/** Imports the blocks, rewinds to block 3, and opens the chain again with other options. */
async function reopened(maker, blocks, options) {
  const database = createMemoryDatabase()
  const first = await openChain({ database, genesis: maker.genesis, fakePow: true }, simulatedEnvironment())
  await first.writer.importBlocks(raws(blocks))
  await first.writer.setHead({ head: blocks[2].header.hash })
  await first.close()
  return openChain({ database, ...options }, simulatedEnvironment())
}

test('a signer does not adopt its old blocks after a fork is put before them', async () => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  const datadir = temporaryFolder()
  const upgraded = withForks(maker.genesis, { berlin: 4, london: 4 })
  const simulation = new Simulation({ genesis: upgraded })
  onTestFinished(() => simulation.stop())
  async function sealUpTo(number, genesis) {
    const node = await simulation.addNode({ datadir, genesis, threads: false })
    node.parts.services.get(Accounts).unlock(maker.signers[0].key)
    await node.request({ method: 'miner_start' })
    await simulation.clock.until(() => node.chain.head().number >= number)
    return node
  }
  const before = await sealUpTo(10, maker.genesis)
  const oldFourth = before.chain.header(4)
  await before.stop()
  expect(await keelson('db', 'rewind', '3', '--datadir', datadir, '--nothreads')).toMatchObject({ code: 0 })

  const signer = await sealUpTo(12, upgraded)
  expect(signer.chain.header(4)).toMatchObject({ baseFeePerGas: 1_000_000_000n })
  expect(signer.chain.status(oldFourth.hash)).toBe('stale')
  const fresh = await simulation.addNode()
  await fresh.importBlocks(Array.from({ length: 12 }, (_, index) => signer.chain.block(index + 1)))
  expect(fresh.chain.head().number).toBe(12)
})

test.each([
  ['imported again', ({ writer }, blocks) => writer.importBlocks(raws(blocks.slice(3, 6))).then((r) => r.refusal)],
  ['chosen as the head', ({ writer }, blocks) => writer.setHead({ head: blocks[5].header.hash })],
  ['given a child', ({ writer }, blocks) => writer.importBlocks([blocks[6].raw]).then((r) => r.refusal)],
])('a block that the new rules forbid is refused when it is %s', async (_, adopt) => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  // Berlin changes no header, and makes the scribe's writes cost more.
  const blocks = maker.extend(7, { transactions: 6 })
  const chain = await reopened(maker, blocks.slice(0, 6), { genesis: withForks(maker.genesis, { berlin: 4 }) })
  expect(await adopt(chain, blocks)).toMatchObject({ kind: 'invalid', code: 'GAS_USED_MISMATCH' })
  expect(chain.reader.head().number).toBe(3)
  // A follower that was down must still be able to revert them.
  expect(chain.reader.receipts(blocks[5].header.hash)).toHaveLength(6)
})

test('blocks that the new rules also allow are checked again and adopted, and earlier ones keep their standing', async () => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  const blocks = maker.extend(6)
  const { reader, writer } = await reopened(maker, blocks, { genesis: withForks(maker.genesis, { berlin: 5 }) })
  const statuses = () => blocks.slice(3).map(({ header }) => reader.status(header.hash))
  expect(statuses()).toEqual(['executed', 'stale', 'stale'])
  expect(await writer.setHead({ head: blocks[5].header.hash })).toBeUndefined()
  await writer.setHead({ head: blocks[2].header.hash })
  expect(statuses()).toEqual(['executed', 'executed', 'executed'])
})

test('a block is not adopted past a fork that this release lacks', async () => {
  const maker = new ChainMaker({ engine: 'beacon' })
  const blocks = maker.extend(6)
  const unsupportedFork = { name: 'Next', time: blocks[4].header.timestamp }
  const genesis = { ...maker.genesis, config: { ...maker.genesis.config, unsupportedFork } }
  const { reader, writer } = await reopened(maker, blocks, { genesis })
  expect(await writer.setHead({ head: blocks[5].header.hash })).toMatchObject({ kind: 'unsupported-fork' })
  expect((await writer.importBlocks(raws(blocks))).refusal).toMatchObject({ kind: 'unsupported-fork' })
  expect(reader.head().number).toBe(4)
})

test('a seal that --fakepow let pass is checked once that is off', async () => {
  const maker = new ChainMaker({ engine: 'ethash', fork: 'london' })
  const blocks = maker.extend(4)
  const { reader } = await reopened(maker, blocks, { fakePow: false })
  expect(reader.status(blocks[3].header.hash)).toBe('stale')
  const seals = []
  const engine = { verifySeal: ({ number }) => seals.push(number), verifyHeader() {}, verifyBody() {} }
  verifyDatabase.run(undefined, { chain: reader, engine })
  expect(seals).toEqual([1, 2, 3])
})

test('`db verify` applies the header rules', async () => {
  const maker = new ChainMaker({ fork: 'istanbul' })
  const datadir = temporaryFolder()
  const options = { path: join(datadir, 'keelson', 'chaindata'), genesis: maker.genesis, threads: false }
  const { reader, writer, close } = await openChain(options, simulatedEnvironment())
  await writer.importBlocks(raws(maker.extend(10)))
  // What a release that adopted such blocks has left behind.
  reader.store.write(() => reader.store.meta.setConfig(withForks(maker.genesis, { berlin: 4, london: 4 }).config))
  await close()
  expect(await keelson('db', 'verify', '--datadir', datadir)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/block 4 breaks the chain's rules: .*keelson db rewind 3/),
  })
})
