import { expect, test } from 'vitest'
import { fromBigInt, toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { MAX_SUBSCRIPTIONS } from '../../src/rpc/connection.ts'
import { FILTER_LIFETIME_MS, MAX_FILTERS } from '../../src/rpc/eth/filters.ts'
import { MINUTE_MS } from '../../src/runtime/units.ts'
import { ChainMaker, eventually, SCRIBE, SimulatedClock, Simulation } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const topic = (value) => toHex(word(value))
const hashes = (blocks) => blocks.map(({ header }) => toHex(header.hash))
/** Negative for a log that was removed. */
const brief = (logs) => logs.map(({ topics, removed }) => (removed ? -1 : 1) * Number(topics[0]))

/** A block for each topic, with one log. */
function logging(maker, topics, parent) {
  const fill = (block, index) => block.send({ to: SCRIBE.address, data: word(topics[index]) })
  return maker.extend(topics.length, { parent, fill })
}

async function subscribe(node, ...params) {
  const results = []
  const id = await node.request({ method: 'eth_subscribe', params })
  node.on('message', ({ data }) => data.subscription === id && results.push(data.result))
  return results
}

test('logs are found by range, hash, address and topic, within the limits', async () => {
  const node = await nodeForTest({ settings: { 'rpc.rangelimit': 4, 'rpc.loglimit': 3 } })
  const blocks = logging(node.maker, [1, 2, 3, 2, 5])
  await node.importBlocks(blocks)
  const find = async (filter) => brief(await node.call('eth_getLogs', filter))
  expect(await find({})).toEqual([5])
  expect(await find({ blockHash: hashes(blocks)[2] })).toEqual([3])
  expect(await find({ fromBlock: '0x2', topics: [[topic(2), topic(5)]], address: [toHex(SCRIBE.address)] })).toEqual([
    2, 2, 5,
  ])
  expect(await find({ fromBlock: '0x2', topics: [null, null] })).toEqual([])
  expect(await find({ fromBlock: '0x2', address: `0x${'11'.repeat(20)}` })).toEqual([])
  const limit = (text) => ({ code: -32005, message: expect.stringContaining(text) })
  await expect(find({ fromBlock: '0x1', topics: [topic(1)] })).rejects.toMatchObject(limit('limit of 4 blocks'))
  await expect(find({ fromBlock: '0x2' })).rejects.toMatchObject(limit('more than 3 results'))
})

test('filters and subscriptions follow a reorg, and mark the logs that it removed', async () => {
  const node = await nodeForTest()
  const [logs, threes, heads] = [
    await subscribe(node, 'logs'),
    await subscribe(node, 'logs', { topics: [topic(3)] }),
    await subscribe(node, 'newHeads'),
  ]
  const logFilter = await node.call('eth_newFilter', { fromBlock: '0x0' })
  const blockFilter = await node.call('eth_newBlockFilter')
  const changes = (id) => node.call('eth_getFilterChanges', id)

  const first = logging(node.maker, [1, 2, 3])
  await node.importBlocks(first)
  await eventually(() => heads.length === 3)
  const polls = await Promise.all([changes(logFilter), changes(logFilter)])
  expect(polls.map(brief)).toEqual([[1, 2, 3], []])
  expect(await changes(blockFilter)).toEqual(hashes(first))

  const second = logging(node.maker, [4, 5, 6], first[0].header)
  await node.importBlocks(second)
  await eventually(() => heads.length === 6)
  expect(heads.map(({ hash }) => hash)).toEqual(hashes([...first, ...second]))
  expect(brief(logs)).toEqual([1, 2, 3, -2, -3, 4, 5, 6])
  expect(brief(threes)).toEqual([3, -3])
  expect(brief(await changes(logFilter))).toEqual([-2, -3, 4, 5, 6])
  expect(await changes(blockFilter)).toEqual(hashes(second))
  expect(brief(await node.call('eth_getFilterLogs', logFilter))).toEqual([1, 4, 5, 6])
})

test('a subscriber sees every head of a long import, and none from before it came', async () => {
  const node = await nodeForTest()
  await node.importBlocks(node.maker.extend(3))
  const heads = await subscribe(node, 'newHeads')
  const blocks = node.maker.extend(150)
  await node.importBlocks(blocks)
  await eventually(() => heads.length >= 150)
  expect(heads.map(({ hash }) => hash)).toEqual(hashes(blocks))
})

test('a poll with too many logs leaves the rest for the next', async () => {
  const node = await nodeForTest({ settings: { 'rpc.loglimit': 2 } })
  const id = await node.call('eth_newFilter', {})
  await node.importBlocks(logging(node.maker, [1, 2, 3]))
  expect(brief(await node.call('eth_getFilterChanges', id))).toEqual([1, 2])
  expect(brief(await node.call('eth_getFilterChanges', id))).toEqual([3])
})

test('filters and subscriptions are bounded, and a filter that nobody polls expires', async () => {
  const clock = new SimulatedClock()
  const { call } = await nodeForTest({ clock })
  const many = (count, ...request) => Promise.all(Array.from({ length: count }, () => call(...request)))
  await many(MAX_SUBSCRIPTIONS, 'eth_subscribe', 'newHeads')
  await expect(call('eth_subscribe', 'newHeads')).rejects.toThrow(`at most ${MAX_SUBSCRIPTIONS} subscriptions`)

  const [polled, idle, removed] = await many(MAX_FILTERS, 'eth_newBlockFilter')
  await expect(call('eth_newFilter', {})).rejects.toThrow(`the limit is ${MAX_FILTERS}`)
  expect([await call('eth_uninstallFilter', removed), await call('eth_uninstallFilter', removed)]).toEqual([
    true,
    false,
  ])
  await call('eth_newFilter', {})
  await clock.advance(FILTER_LIFETIME_MS)
  await call('eth_getFilterChanges', polled)
  await clock.advance(MINUTE_MS)
  expect(await call('eth_getFilterChanges', polled)).toEqual([])
  await expect(call('eth_getFilterChanges', idle)).rejects.toThrow('filter not found')
})

test('a pending transaction shows in the pool, the pending block and state, filters and subscriptions', async () => {
  const node = await nodeForTest()
  const { call } = node
  const [{ key, address }] = node.maker.accounts
  const [from, to] = [toHex(address), `0x${'c0'.repeat(20)}`]
  const [plain, full] = [
    await subscribe(node, 'newPendingTransactions'),
    await subscribe(node, 'newPendingTransactions', true),
  ]
  const filter = await call('eth_newPendingTransactionFilter')
  const fields = {
    ...BLANK_TRANSACTION,
    chainId: 1337n,
    to: Buffer.alloc(20, 0xc0),
    value: 7n,
    gasLimit: 21_000n,
    maxFeePerGas: 10n ** 10n,
  }
  const send = (nonce) => call('eth_sendRawTransaction', toHex(signTransaction({ ...fields, nonce }, key).raw))
  const [hash, gapped] = [await send(0n), await send(5n)]

  await eventually(() => full.length > 0)
  expect([plain, await call('eth_getFilterChanges', filter)]).toEqual([[hash], [hash]])
  expect([full[0], await call('eth_getTransactionByHash', hash)]).toMatchObject(
    Array(2).fill({ hash, from, blockHash: null }),
  )
  expect(await call('eth_getTransactionReceipt', hash)).toBeNull()
  expect(await call('txpool_status')).toEqual({ pending: '0x1', queued: '0x1' })
  expect(await call('txpool_contentFrom', from)).toMatchObject({
    pending: { 0: { hash } },
    queued: { 5: { hash: gapped } },
  })
  expect(Object.values((await call('txpool_inspect')).queued)).toEqual([
    { 5: expect.stringContaining('7 wei + 21000 gas') },
  ])
  expect(await call('eth_getBlockByNumber', 'pending', false)).toMatchObject({
    number: '0x1',
    hash: null,
    transactions: [hash],
  })
  expect([await call('eth_getTransactionCount', from), await call('eth_getTransactionCount', from, 'pending')]).toEqual(
    ['0x0', '0x1'],
  )
  expect([await call('eth_getBalance', to), await call('eth_getBalance', to, 'pending')]).toEqual(['0x0', '0x7'])
  expect(await call('eth_call', { to }, 'pending', { [to]: { code: '0x475f5260205ff3' } })).toBe(topic(7))
})

test('a sync is reported as it starts and ends', async ({ onTestFinished }) => {
  const maker = new ChainMaker()
  const simulation = new Simulation({ seed: 1, genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const [ahead, behind] = [await simulation.addNode(), await simulation.addNode()]
  await ahead.importBlocks(maker.extend(20))
  const reports = await subscribe(behind, 'syncing')
  await simulation.connect(behind, ahead)
  await simulation.clock.until(() => reports.at(-1) === false)
  expect(reports[0]).toMatchObject({ syncing: true, status: { startingBlock: '0x0', highestBlock: toQuantity(20) } })
})
