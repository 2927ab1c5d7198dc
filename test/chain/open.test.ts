import { expect, test } from 'vitest'
import { defaultCacheBytes, openChain } from '../../src/chain/open.ts'
import { ChainMeta, FORMAT_VERSION } from '../../src/chain/stored/meta.ts'
import { GiB, MiB } from '../../src/runtime/units.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { temporaryFolder } from '../support/temporary.ts'

const open = (options) => openChain({ threads: false, ...options }, simulatedEnvironment())

async function storedChain() {
  const maker = new ChainMaker({ fork: 'berlin' })
  const blocks = maker.extend(5, { transactions: 1 })
  const path = temporaryFolder()
  const chain = await open({ path, genesis: maker.genesis })
  await chain.writer.importBlocks(blocks.map((block) => block.raw))
  await chain.close()
  return { maker, path }
}

async function summary(path) {
  const { reader, close } = await open({ path })
  const result = { head: reader.head().number, config: reader.config }
  await close()
  return result
}

test('a chain opens again at its head, with its configuration', async () => {
  const { maker, path } = await storedChain()
  expect(await summary(path)).toEqual({ head: 5, config: maker.genesis.config })
})

test("another chain's genesis is refused, and nothing is lost", async () => {
  const { maker, path } = await storedChain()
  await expect(open({ path, genesis: new ChainMaker({ seed: 9 }).genesis })).rejects.toMatchObject({
    code: 'GENESIS_MISMATCH',
  })
  expect(await summary(path)).toEqual({ head: 5, config: maker.genesis.config })
})

test('a fork can be scheduled ahead of the head, but not behind it', async () => {
  const { maker, path } = await storedChain()
  const { genesis } = maker
  const withLondon = (london) => ({
    ...genesis,
    config: { ...genesis.config, forkBlocks: { ...genesis.config.forkBlocks, london } },
  })
  await expect(open({ path, genesis: withLondon(5) })).rejects.toMatchObject({ code: 'CONFIG_CONFLICT' })
  expect((await summary(path)).config.forkBlocks.london).toBeUndefined()
  await (await open({ path, genesis: withLondon(6) })).close()
  expect((await summary(path)).config.forkBlocks.london).toBe(6)
})

test('a newer format is refused', async () => {
  const { path } = await storedChain()
  const database = openLmdb(path)
  const meta = new ChainMeta(database)
  database.write(() => meta.set('format', FORMAT_VERSION + 1))
  await database.close()
  await expect(open({ path })).rejects.toMatchObject({ code: 'NEWER_FORMAT' })
})

test('a folder is opened by one owner at a time, and an empty one needs a genesis', async () => {
  const path = temporaryFolder()
  await expect(open({ path })).rejects.toMatchObject({ code: 'NO_CHAIN' })
  const chain = await open({ path, defaultGenesis: async () => new ChainMaker().genesis })
  await expect(open({ path })).rejects.toMatchObject({ code: 'DATADIR_IN_USE' })
  await chain.close()
  await expect(chain.writer.importBlocks([])).rejects.toMatchObject({ code: 'STOPPED' })
})

test("caches are sized from a container's memory limit", () => {
  expect(defaultCacheBytes(512 * MiB, 64 * GiB)).toBe(64 * MiB)
  expect(defaultCacheBytes(0, 1 * GiB)).toBe(128 * MiB)
})
