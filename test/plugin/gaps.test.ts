// A follower gets every block once, or an error that names the gap.
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { PluginDatabase } from '../../src/plugin/host/store.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { ChainMaker, eventually, type TestNode } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const numbers = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index)

/** One data directory, on which nodes run in turn, with the recorder or without. */
function setUp(isolated, settings = {}) {
  const maker = new ChainMaker({ engine: 'beacon' })
  const datadir = temporaryFolder()
  let node: TestNode
  async function run(options) {
    await node?.stop()
    node = await nodeForTest({ maker, datadir, ...options })
  }
  return {
    datadir,
    up: (own = {}) =>
      run({ plugins: [{ module: 'test/plugin/fixtures/recorder.js', isolated }], settings: { ...settings, ...own } }),
    down: () => run({ settings }),
    async grow(count, parent = maker.head.number) {
      await node.importBlocks(maker.extend(count, { parent: maker.reader.header(parent) }))
      await node.parts.writer.setHead({ head: maker.head.hash })
    },
    /** Positive for a block applied, and negative for one reverted. */
    async steps() {
      await eventually(() => node.plugin('recorder').following.default.last === `0x${maker.head.hash.toString('hex')}`)
      return node.call('recorder_steps')
    },
    async failure() {
      await eventually(() => node.plugin('recorder').error || node.plugin('recorder').following.default.last)
      return node.plugin('recorder')
    },
  }
}

describe.each([false, true])('following from "latest", with isolated: %s', (isolated) => {
  test('gets the blocks that came while it was down, though their state is pruned', async () => {
    const { up, down, grow, steps } = setUp(isolated, { 'history.state': 4 })
    await up()
    await down()
    await grow(10)
    await up()
    expect(await steps()).toEqual(numbers(1, 10))
  })

  test('is told which blocks have lost the changes that it asks for', async () => {
    const { up, down, grow, failure } = setUp(isolated, { 'history.state': 4 })
    await up({ 'recorder.changes': true })
    await down()
    await grow(10)
    await up({ 'recorder.changes': true })
    const error = expect.stringContaining('state changes of blocks 1 to 6')
    expect(await failure()).toMatchObject({ error, restarting: false })
  })

  test('gets the blocks that replace those before its first', async () => {
    const { up, down, grow, steps } = setUp(isolated)
    await down()
    await grow(5)
    await up()
    await down()
    await grow(3, 3)
    await up()
    expect(await steps()).toEqual([4, 5, 6])
    await grow(2, 1)
    expect(await steps()).toEqual([4, 5, 6, -6, -5, -4, 2, 3])
  })
})

test('gets every block of one import that is longer than the history', async () => {
  const { up, grow, steps } = setUp(false, { 'history.state': 4 })
  await up()
  await grow(10)
  expect(await steps()).toEqual(numbers(1, 10))
})

test('is told when a reorg replaced the block before its first, and that block is pruned', async () => {
  const { up, down, grow, failure } = setUp(false, { 'history.state': 4 })
  await down()
  await grow(5)
  await up()
  await down()
  await grow(3, 3)
  await grow(10)
  await up()
  expect((await failure()).error).toMatch(/block 5, which has left the chain/)
})

test('a cursor that release 0.1.0 wrote goes on from where it was', async () => {
  const { datadir, up, down, grow, steps } = setUp(false, { 'history.state': 4 })
  await down()
  await grow(10)
  const database = new PluginDatabase(() => openLmdb(join(datadir, 'keelson/plugins/recorder/store')))
  database.cursors.set('default', { first: 1, last: undefined })
  await database.close()
  await up()
  expect(await steps()).toEqual(numbers(1, 10))
})

test("an isolated follower starts after a snap sync's pivot, and the log says so", async () => {
  const maker = new ChainMaker()
  const server = await nodeForTest({ maker })
  await server.importBlocks(maker.extend(80))
  const plugins = [{ module: 'test/plugin/fixtures/recorder.js', isolated: true }]
  const node = await nodeForTest({ maker, plugins, settings: { syncmode: 'snap', 'recorder.changes': true } })
  await node.call('admin_addPeer', server.enode)
  await eventually(() => node.plugin('recorder').following.default.next === 81)
  expect(await node.call('recorder_steps')).toEqual(numbers(17, 80))
  expect(node.lines.find(({ message }) => message.startsWith('Following')).fields.first).toBe(17)
})

test('a follower on a light client is told that it needs a full node', async () => {
  const maker = new ChainMaker()
  const server = await nodeForTest({ maker, settings: { 'light.serve': 50 } })
  await server.importBlocks(maker.extend(3, { transactions: 1 }))
  const plugins = ['test/plugin/fixtures/recorder.js']
  const node = await nodeForTest({ maker, plugins, settings: { syncmode: 'light' } })
  await node.call('admin_addPeer', server.enode)
  await eventually(() => node.plugin('recorder').error)
  expect(node.plugin('recorder').error).toMatch(/body of block 1\b.*light client/)
})

test('a filter and a subscription from the genesis get every block of an import that is longer than the history', async () => {
  const node = await nodeForTest({ settings: { 'history.state': 4 } })
  const heads = []
  node.on('message', ({ data }) => heads.push(Number(data.result.number)))
  await node.call('eth_subscribe', 'newHeads')
  const filter = await node.call('eth_newBlockFilter')
  await node.importBlocks(node.maker.extend(10))
  await eventually(() => heads.includes(10))
  expect([heads, (await node.call('eth_getFilterChanges', filter)).length]).toEqual([numbers(1, 10), 10])
})
