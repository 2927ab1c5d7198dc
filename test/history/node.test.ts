import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { startGreedyClient } from '../../bench/light/greedy.ts'
import { encodeBody } from '../../src/primitives/block.ts'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { noMetrics } from '../../src/runtime/metrics.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { ChainMaker, eventually } from '../../src/testing/index.ts'
import { addServer, addSyncingNode } from '../support/eth.ts'
import { lightWorld } from '../support/light.ts'
import { keelson, nodeForTest } from '../support/node.ts'
import { simulatedWorld } from '../support/p2p.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { busyFrom, importAndTidy, indexedAmong, open, raws, requestsFor, sparseChain } from './support.ts'

const maker = new ChainMaker({ seed: 2, engine: 'beacon' })
const blocks = sparseChain(maker, 400)
const hashAt = (number) => blocks[number - 1].header.hash
const txAt = (number) => toHex(blocks[number - 1].transactions[0].hash)
const PRUNED = { code: 4444, message: 'pruned history unavailable' }
/** With 400 blocks, of which 200 are kept. */
const OLDEST = 201

async function prunedNode({ before, ...options } = {}) {
  const node = await nodeForTest({ maker, ...options, settings: { 'history.blocks': 200, ...options.settings } })
  await before?.(node)
  await node.parts.writer.importBlocks(raws(blocks))
  await eventually(() => node.chain.oldestBlock() === OLDEST)
  return node
}

test('requests for dropped blocks get error 4444, and their headers and state are still served', async () => {
  const { call } = await prunedNode()
  for (const request of requestsFor(blocks[OLDEST - 2].header))
    await expect(call(...request), request[0]).rejects.toMatchObject(PRUNED)
  for (const request of requestsFor(blocks[OLDEST - 1].header)) await call(...request)
  await expect(call('eth_getLogs', { fromBlock: '0x0' })).rejects.toMatchObject(PRUNED)
  await expect(call('eth_subscribe', 'logs', { fromBlock: '0x1' })).rejects.toMatchObject(PRUNED)

  expect(await call('eth_getBlockByNumber', 'earliest', false)).toMatchObject({ number: toQuantity(OLDEST) })
  await expect(call('eth_getBlockByNumber', '0x0', false)).rejects.toMatchObject(PRUNED)
  expect(await call('eth_getLogs', { fromBlock: 'earliest' })).toEqual(await call('eth_getLogs', { fromBlock: '0xc9' }))
  expect(await call('eth_getHeaderByNumber', '0xa')).toMatchObject({ hash: toHex(hashAt(10)) })
  expect(await call('debug_getRawHeader', toHex(hashAt(10)))).toBe(toHex(blocks[9].header.raw))
  expect(await call('eth_feeHistory', '0x2', '0xa')).toMatchObject({ oldestBlock: '0x9' })
  const { address } = maker.accounts[0]
  const { balance } = maker.reader.state(10).account(address)
  expect(await call('eth_getBalance', toHex(address), '0xa')).toBe(toQuantity(balance))
  expect(await call('eth_getTransactionReceipt', txAt(200))).toBeNull()
  expect(await call('eth_getTransactionReceipt', txAt(210))).toMatchObject({ blockNumber: '0xd2' })
  const bodies = await call('engine_getPayloadBodiesByRangeV1', toQuantity(OLDEST - 1), '0x2')
  expect(bodies).toEqual([null, expect.objectContaining({ transactions: [] })])

  const kept = { oldestBlock: toQuantity(OLDEST), deleteStrategy: { type: 'window', retentionBlocks: '0xc8' } }
  expect(await call('eth_capabilities')).toMatchObject({ blocks: kept, receipts: kept, logs: kept, tx: kept })
  await expect(call('debug_setHead', '0x64')).rejects.toThrow('rewind no further than block 208')
})

test('a filter that falls behind the oldest block says so once, and goes on', async () => {
  let filter: string
  const before = async (node) => (filter = await node.call('eth_newFilter', {}))
  const { call } = await prunedNode({ before })
  await expect(call('eth_getFilterChanges', filter)).rejects.toThrow('missed blocks 1 to 400')
  expect(await call('eth_getFilterChanges', filter)).toEqual([])
})

test('while the index is being built, a transaction that is not found is an error', async () => {
  const node = await prunedNode({ settings: { 'history.transactions': 150 } })
  await eventually(() => node.chain.history().oldestIndexed === 251)
  expect(await node.call('eth_getTransactionByHash', txAt(210))).toBeNull()
  // As at a start with a higher limit, before the first step.
  const { store } = node.chain
  store.write(() => store.meta.set('indexedBlocks', undefined))
  const indexing = 'transaction indexing is in progress'
  const methods = ['eth_getTransactionByHash', 'eth_getRawTransactionByHash', 'eth_getTransactionReceipt']
  for (const method of [...methods, 'debug_getRawTransaction', 'debug_traceTransaction']) {
    await expect(node.call(method, txAt(210))).rejects.toMatchObject({
      code: -32000,
      message: indexing,
      data: indexing,
    })
    expect(await node.call(method, txAt(260))).toBeTruthy()
  }
  expect(await node.call('eth_syncing')).toMatchObject({
    txIndexFinishedBlocks: '0x96',
    txIndexRemainingBlocks: '0x32',
  })
})

test('a restart with a higher limit builds the index, and a follower is told of the gap', async () => {
  const datadir = temporaryFolder()
  const first = await prunedNode({ datadir, settings: { 'history.transactions': 150 } })
  await eventually(() => first.chain.history().oldestIndexed === 251)
  await first.stop()
  const start = (context) => void context.follow({ from: 5 })
  const node = await nodeForTest({ maker, datadir, plugins: [{ name: 'late', start }] })
  await eventually(async () => (await node.call('eth_syncing')) === false)
  expect(indexedAmong(node.chain, blocks)).toEqual(busyFrom(OLDEST, blocks))
  await eventually(() => node.plugin('late').error)
  expect(node.plugin('late')).toMatchObject({ error: expect.stringContaining('blocks 5 to 200'), restarting: false })
})

test('peers are told the range that is kept, and get no body from outside it', async () => {
  const chain = await open(maker, { history: { blocks: 200 } })
  const world = simulatedWorld()
  const server = await addServer(world, chain.reader, { updates: chain.writer.updates })
  const [early, late] = [await addServer(world, maker.reader), await addServer(world, maker.reader)]
  await world.connect(early, server)
  await importAndTidy(chain, blocks)
  await world.connect(late, server)
  const peers = [early, late].map(({ eth }) => eth.peers()[0])
  expect(peers.map(({ earliestBlock }) => earliestBlock)).toEqual([0, OLDEST])
  await importAndTidy(chain, maker.extend(32, { parent: blocks.at(-1).header }))
  await world.clock.advance(100)
  expect(peers[0].earliestBlock).toBe(OLDEST)
  const replies = [peers[0].getBodies([210, 10, 220].map(hashAt)), peers[0].getReceipts([blocks[9].header])]
  expect(await world.clock.settle(Promise.all(replies))).toEqual([[encodeBody(blocks[209])], []])
})

test('a snap sync ends with its blocks indexed', async () => {
  const source = await open(maker)
  await importAndTidy(source, blocks.slice(0, 100))
  const world = simulatedWorld()
  const server = await addServer(world, source.reader, { servesState: true })
  const node = await addSyncingNode(world, maker.genesis, { mode: 'snap' })
  await world.connect(node, server)
  node.sync.syncTo(source.reader.head())
  await world.clock.advance(60_000)
  expect(node.reader.status(10)).toBe('downloaded')
  await eventually(() => node.reader.history().unindexedBlocks === 0)
  expect(indexedAmong(node.reader, blocks)).toEqual(busyFrom(0, blocks.slice(0, 100)))
})

test('the commands drop nothing unasked, and name the gap once they have been asked', async () => {
  const [datadir, other] = [temporaryFolder(), temporaryFolder()]
  const node = await nodeForTest({ maker, datadir })
  await node.parts.writer.importBlocks(raws(blocks))
  await node.stop()
  const run = (...args) => keelson('--datadir', datadir, '--nothreads', ...args)
  expect((await run('prune-history')).stderr).toContain('say what to keep')
  expect((await run('prune-history', '--history.blocks', '200')).stderr).toContain('oldestBlock=201')
  expect((await run('db', 'verify')).stdout).toMatch(/Bodies: blocks 201 to 400\nSound: 401 blocks/)
  expect((await run('export', join(other, 'all.rlp'))).stderr).toContain('blocks 1 to 200 have been dropped')
  expect((await run('export', join(other, 'some.rlp'), '201', '400')).code).toBe(0)
  const copied = await keelson('--datadir', join(other, 'copy'), '--nothreads', 'import', '--from', datadir)
  expect(copied.stderr).toContain('it has dropped blocks 1 to 200')
})

test("geth's config file limits the index only if it differs from geth's default", async () => {
  const file = join(temporaryFolder(), 'geth.toml')
  async function limitWith(old, current) {
    writeFileSync(file, `[Eth]\nHistoryMode = "all"\nTxLookupLimit = ${old}\nTransactionHistory = ${current}\n`)
    const { code, stdout } = await keelson('--config', file, 'dumpconfig')
    expect(code).toBe(0)
    return /^transactions = (\d+)/m.exec(stdout)?.[1]
  }
  expect(await limitWith(2350000, 2350000)).toBeUndefined()
  expect(await limitWith(7, 2350000)).toBe('7')
  expect(await limitWith(7, 9)).toBe('9')
})

test('a light client is told which blocks its server keeps', async () => {
  const world = lightWorld({ blocks: 1 })
  const server = await world.addServer({ 'history.blocks': 200 })
  await server.importBlocks(world.maker.extend(399))
  await eventually(() => server.chain.oldestBlock() === OLDEST)
  const env = { clock: world.clock, random: seededRandom(1), log: silentLog, metrics: noMetrics }
  const client = await startGreedyClient(server, world.simulation.network.addHost(), env)
  onTestFinished(() => client.stop())
  await world.clock.advance(1000)
  expect([OLDEST - 1, OLDEST].map((number) => client.server().holds('Chain', number))).toEqual([false, true])
})
