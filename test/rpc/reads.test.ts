import { describe, expect, test } from 'vitest'
import { fromBigInt, toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { ChainMaker, SCRIBE } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const scribe = toHex(SCRIBE.address)
const UNKNOWN = `0x${'12'.repeat(32)}`

/** Block N writes N to slot 0. */
const countUp = (block) =>
  block.send({ to: SCRIBE.address, data: Buffer.concat([word(0), word(block.draft.fields.number)]) })

describe('parameters', () => {
  test.each([
    ['eth_getBalance', [], 'missing value for required argument 0'],
    ['eth_getBalance', [scribe.slice(2)], 'invalid argument 0: hex string without 0x prefix'],
    ['eth_getBalance', ['0x12'], 'invalid argument 0: hex string has length 2, want 40'],
    ['eth_getBalance', [scribe, '0x01'], 'invalid argument 1: hex number with leading zero digits'],
    ['eth_getBalance', [scribe, 1], 'invalid argument 1: expected a hex string, got number'],
    ['eth_getBalance', [scribe, {}], 'invalid argument 1: expected either blockHash or blockNumber'],
    ['eth_getBalance', [scribe, 'latest', 1], 'too many arguments, want at most 2'],
    ['eth_call', [{ data: '0x1' }], 'invalid argument 0: data: hex string of odd length'],
    ['eth_call', [{ gas: `0x1${'0'.repeat(16)}` }], 'invalid argument 0: gas: hex number > 64 bits'],
    ['eth_call', [{ accessList: [{ address: scribe, storageKeys: [7] }] }], 'accessList[0].storageKeys[0]: expected'],
    ['eth_call', [{ data: '0x01', input: '0x02' }], '"data" and "input"'],
    ['eth_call', [{}, 'latest', { [scribe]: { state: {}, stateDiff: {} } }], `invalid argument 2: ${scribe}: has both`],
    ['eth_feeHistory', [1, 'latest', [50, 10]], 'invalid argument 2: reward percentiles'],
    ['eth_feeHistory', [1, 'latest', Array(101).fill(1)], 'the limit is 100'],
    ['eth_getLogs', [{ topics: Array(5).fill(null) }], 'topics: has 5 items; the limit is 4'],
    ['eth_getLogs', [{ address: Array(1001).fill(scribe) }], 'address: has 1001 items; the limit is 1000'],
    ['eth_getProof', [scribe, Array(1025).fill('0x0')], 'the limit is 1024'],
    ['debug_traceCall', [{}, 'latest', { tracer: '{ step() {} }' }], 'invalid argument 2: tracer: expected one of'],
  ])('%s names what is wrong (%#)', async (method, params, message) => {
    const node = await nodeForTest()
    await expect(node.call(method, ...params)).rejects.toMatchObject({
      code: -32602,
      message: expect.stringContaining(message),
    })
  })
})

test('on a new chain, what is not there is null and not an error', async () => {
  const { call } = await nodeForTest()
  for (const method of [
    'eth_getTransactionReceipt',
    'eth_getTransactionByHash',
    'eth_getBlockByHash',
    'eth_getBlockReceipts',
  ]) {
    expect(await call(method, UNKNOWN), method).toBeNull()
  }
  expect(await call('eth_getBlockByNumber', '0xffffffffffffffff', false)).toBeNull()
  expect(await call('eth_syncing')).toBe(false)
  await expect(call('eth_getBlockByNumber', 'finalized', false)).rejects.toThrow('finalized block not found')
  await expect(call('eth_getBalance', scribe, '0x1')).rejects.toThrow('header not found')
})

test('past state is read, called and traced within the history, and refused before it', async () => {
  const node = await nodeForTest({ settings: { 'history.state': 140 } })
  const blocks = node.maker.extend(150, { fill: (block, index) => index < 20 && countUp(block) })
  await node.importBlocks(blocks)
  const oldest = Number((await node.call('eth_capabilities')).state.oldestBlock)
  expect(oldest).toBe(10)
  expect(await node.call('eth_getStorageAt', scribe, '0x0', '0xa')).toBe(toHex(word(10)))
  const readSlot = { [scribe]: { code: '0x5f545f5260205ff3' } }
  expect(await node.call('eth_call', { to: scribe }, '0xc', readSlot)).toBe(toHex(word(12)))
  const [simulated] = await node.call(
    'eth_simulateV1',
    { blockStateCalls: [{ stateOverrides: readSlot, calls: [{ to: scribe }] }] },
    '0xc',
  )
  expect(simulated.calls[0].returnData).toBe(toHex(word(12)))

  const options = { tracer: 'prestateTracer', tracerConfig: { diffMode: true } }
  const { pre, post } = await node.call('debug_traceTransaction', toHex(blocks[10].transactions[0].hash), options)
  expect([pre, post].map((side) => side[scribe].storage[toHex(word(0))])).toEqual([toHex(word(10)), toHex(word(11))])
  await expect(node.call('eth_getStorageAt', scribe, '0x0', '0x9')).rejects.toThrow('no longer kept')
  await expect(node.call('eth_getProof', scribe, [], '0xa')).rejects.toThrow('within 128 blocks')
})

test('a block that a reorg removed is found by hash, and its transactions are not', async () => {
  const node = await nodeForTest()
  const [removed] = node.maker.extend(1, { fill: countUp })
  const [blockHash, txHash] = [toHex(removed.header.hash), toHex(removed.transactions[0].hash)]
  await node.importBlocks([removed])
  expect(await node.call('eth_getTransactionReceipt', txHash)).toMatchObject({ blockHash, status: '0x1' })
  expect(await node.call('eth_getBlockByNumber', '0x1', false)).toMatchObject({
    hash: blockHash,
    totalDifficulty: '0x3',
  })

  await node.importBlocks(node.maker.extend(2, { parent: node.chain.genesis }))
  expect(await node.call('eth_getTransactionReceipt', txHash)).toBeNull()
  expect((await node.call('eth_getBlockByNumber', '0x1', false)).transactions).toEqual([])
  expect((await node.call('eth_getBlockByHash', blockHash, false)).transactions).toEqual([txHash])
  expect(await node.call('eth_getStorageAt', scribe, '0x0', { blockHash })).toBe(toHex(word(1)))
  await expect(node.call('eth_getBalance', scribe, { blockHash, requireCanonical: true })).rejects.toThrow('canonical')
})

test('uncles are counted and shown', async () => {
  const maker = new ChainMaker({ engine: 'ethash' })
  const node = await nodeForTest({ maker, settings: { fakepow: true } })
  const [first] = maker.extend(1)
  const uncle = createHeader({ ...first.header, extraData: Buffer.from('uncle') })
  await node.importBlocks([first, ...maker.extend(1, { choose: () => ({ uncles: [uncle] }) })])
  expect(await node.call('eth_getUncleCountByBlockNumber', '0x2')).toBe('0x1')
  expect(await node.call('eth_getUncleByBlockHashAndIndex', toHex(maker.head.hash), '0x0')).toMatchObject({
    hash: toHex(uncle.hash),
    number: '0x1',
  })
  expect(await node.call('eth_getUncleByBlockNumberAndIndex', '0x2', '0x1')).toBeNull()
})

test('fees follow what recent blocks paid', async () => {
  const node = await nodeForTest()
  const gwei = (count) => BigInt(count) * 10n ** 9n
  const pay = (block, tip) =>
    block.send({ to: node.maker.accounts[1].address, maxPriorityFeePerGas: gwei(tip), maxFeePerGas: gwei(100) })
  await node.importBlocks(
    node.maker.extend(3, { fill: (block, index) => [9, 2 + index, 7].map((tip) => pay(block, tip)) }),
  )
  expect(await node.call('eth_maxPriorityFeePerGas')).toBe(toQuantity(gwei(3)))
  expect(await node.call('eth_gasPrice')).toBe(toQuantity(gwei(3) + node.maker.head.baseFeePerGas))
  const history = await node.call('eth_feeHistory', 2, 'latest', [0, 50, 100])
  expect(history.oldestBlock).toBe('0x2')
  expect(history.reward).toEqual(
    [
      [3, 7, 9],
      [4, 7, 9],
    ].map((tips) => tips.map(gwei).map(toQuantity)),
  )
  expect(history.baseFeePerGas.at(-1)).toBe(await node.call('eth_baseFee'))
})
