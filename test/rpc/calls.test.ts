import { encodeErrorResult, parseAbi } from 'viem'
import { expect, test } from 'vitest'
import { fromBigInt, fromHex, toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { revertReason } from '../../src/rpc/calls/failure.ts'
import { SCRIBE } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const to = `0x${'c0'.repeat(20)}`
const scribe = toHex(SCRIBE.address)
const word = (value) => toHex(fromBigInt(BigInt(value), 32))
const running = (code) => ({ [to]: { code } })

const REVERT_WITH_INPUT = '0x365f5f37365ffd'
const RETURN_GAS = '0x5a5f5260205ff3'
const ENDLESS_LOOP = '0x5b5f56'
const ENDLESS_CALLS = '0x5b5f5f5f5f60045afa505f56'
/** Passes its input on to the scribe, and fails if that does. */
const CALL_SCRIBE = `0x365f5f375f5f365f5f73${scribe.slice(2)}5af1602457fe5b`

const reason = (text) => encodeErrorResult({ abi: parseAbi(['error Error(string)']), args: [text] })

test('a revert is code 3, with its raw bytes in data and not in the message', async () => {
  const { call } = await nodeForTest()
  for (const method of ['eth_call', 'eth_estimateGas']) {
    const revert = (data) => call(method, { to, data }, 'latest', running(REVERT_WITH_INPUT)).catch((error) => error)
    expect(await revert(reason('no'))).toMatchObject({ code: 3, message: 'execution reverted: no', data: reason('no') })
    expect(await revert('0xdeadbeef')).toMatchObject({ code: 3, message: 'execution reverted', data: '0xdeadbeef' })
    expect(await revert('0x')).toMatchObject({ code: 3, data: '0x' })
  }
})

test('revert data that is cut short or points outside itself has no reason', () => {
  const whole = fromHex(reason('x'.repeat(32)))
  expect(revertReason(whole)).toBe('x'.repeat(32))
  for (let length = 0; length < whole.length; length++) expect(revertReason(whole.subarray(0, length))).toBeUndefined()
  expect(revertReason(Buffer.from(whole).fill(0xff, 4, 36))).toBeUndefined()
})

test('overrides change what a call sees, and nothing after it', async () => {
  const { call } = await nodeForTest()
  const returning = (code) => `0x${code}5f5260205ff3`
  expect(await call('eth_call', { to }, 'latest', running(returning('42')), { time: '0x7fffffff' })).toBe(
    word(0x7fffffff),
  )
  expect(await call('eth_call', { to }, 'latest', { [to]: { code: returning('47'), balance: '0x9' } })).toBe(word(9))
  expect(
    await call('eth_call', { to }, 'latest', { [to]: { code: returning('5f54'), stateDiff: { [word(0)]: word(5) } } }),
  ).toBe(word(5))
  const identity = `0x${'04'.padStart(40, '0')}`
  expect(
    await call('eth_call', { to, data: '0x1234' }, 'latest', { [identity]: { movePrecompileToAddress: to } }),
  ).toBe('0x1234')
  expect(await call('eth_call', { to, data: '0x1234' })).toBe('0x')
})

test('an estimate is enough and not much more, and an access list names what the call reaches', async () => {
  const { call, maker } = await nodeForTest()
  const request = { to, data: word(1) + word(2).slice(2) }
  const withGas = (gas) => call('eth_call', { ...request, gas: toQuantity(gas) }, 'latest', running(CALL_SCRIBE))
  const estimate = BigInt(await call('eth_estimateGas', request, 'latest', running(CALL_SCRIBE)))
  expect(await withGas(estimate)).toBe('0x')
  await expect(withGas((estimate * 98n) / 100n)).rejects.toThrow()
  const { accessList } = await call('eth_createAccessList', request, 'latest', running(CALL_SCRIBE))
  expect(accessList).toEqual([{ address: scribe, storageKeys: [word(1)] }])

  expect(await call('eth_estimateGas', { from: toHex(maker.accounts[0].address), to, value: '0x1' })).toBe('0x5208')
  await expect(call('eth_estimateGas', { from: to, to, gasPrice: '0xffffffffff' })).rejects.toThrow(
    'insufficient funds',
  )
})

test('the tracers show the steps and the calls', async () => {
  const { call } = await nodeForTest()
  const trace = (options) =>
    call('debug_traceCall', { to, data: word(1) + word(2).slice(2) }, 'latest', {
      ...options,
      stateOverrides: running(CALL_SCRIBE),
    })
  const { structLogs, failed } = await trace({})
  expect(failed).toBe(false)
  expect(structLogs.find(({ op }) => op === 'SSTORE')).toMatchObject({
    depth: 2,
    gasCost: 22_100,
    storage: { [word(1)]: word(2) },
  })
  expect((await trace({ limit: 1 })).structLogs).toHaveLength(1)
  expect(await trace({ tracer: 'callTracer', tracerConfig: { withLog: true } })).toMatchObject({
    to,
    calls: [{ type: 'CALL', from: to, to: scribe, logs: [{ topics: [word(1)], index: '0x0' }] }],
  })
})

test('gas is capped for calls, estimates and whole simulations', async () => {
  const { call } = await nodeForTest({ settings: { 'rpc.gascap': 100_000 } })
  expect(await call('eth_call', { to, gas: toQuantity(100_001) }, 'latest', running(RETURN_GAS))).toBe(
    word(100_000 - 21_002),
  )
  await expect(call('eth_estimateGas', { to }, 'latest', running(ENDLESS_LOOP))).rejects.toThrow(
    'exceeds allowance (100000)',
  )
  const simulate = (count) => call('eth_simulateV1', { blockStateCalls: Array(count).fill({ calls: [{ to }] }) })
  expect(await simulate(4)).toHaveLength(4)
  await expect(simulate(5)).rejects.toThrow('supplied gas 16000')
})

test('simulations, reads of slots and traces are bounded', async () => {
  const { call } = await nodeForTest({ settings: { 'rpc.evmtimeout': '0' } })
  const simulate = (block) => call('eth_simulateV1', { blockStateCalls: [block] })
  expect(await simulate({ blockOverrides: { number: toQuantity(256) } })).toHaveLength(256)
  await expect(simulate({ blockOverrides: { number: toQuantity(257) } })).rejects.toMatchObject({ code: -38026 })
  await expect(simulate({ calls: Array(10_001).fill({}) })).rejects.toThrow('the limit is 10000')
  const slots = (count) => call('eth_getStorageValues', { [to]: Array(count).fill(word(0)) })
  expect((await slots(1024))[to]).toHaveLength(1024)
  await expect(slots(1025)).rejects.toThrow('max 1024')
  // Returns a mebibyte to itself, and then loops.
  const stateOverrides = running('0x5f5f621000005f60045afa5b600b56')
  const trace = call('debug_traceCall', { to }, 'latest', { stateOverrides, enableReturnData: true, timeout: '1m' })
  await expect(trace).rejects.toMatchObject({ code: -32005, message: expect.stringContaining('the trace is over') })
})

test('calls that arrive together each get their own answer, whether quick, slow or failing', async () => {
  const { call } = await nodeForTest()
  const codes = ['0x365f5f37365ff3', REVERT_WITH_INPUT]
  const outcomes = Array.from({ length: 100 }, (_, index) => {
    const code = index === 40 ? ENDLESS_LOOP : codes[index % 2]
    return call('eth_call', { to, data: word(index) }, 'latest', running(code)).catch(({ data, message }) => [
      data ?? message,
    ])
  })
  const expected = outcomes.map((_, index) => (index % 2 === 0 ? word(index) : [word(index)]))
  expect(await Promise.all(outcomes)).toEqual(expected.with(40, ['out of gas']))
})

test('a call stops itself when its time is up', async () => {
  const { call } = await nodeForTest({ settings: { 'rpc.gascap': 0, 'rpc.evmtimeout': '20ms' } })
  const timeout = { code: -32002, message: 'execution aborted (timeout = 20 ms)' }
  await expect(call('eth_call', { to }, 'latest', running(ENDLESS_CALLS))).rejects.toMatchObject(timeout)
  await expect(
    call('debug_traceCall', { to }, 'latest', { stateOverrides: running(ENDLESS_LOOP) }),
  ).rejects.toMatchObject(timeout)
  await expect(nodeForTest({ settings: { 'rpc.evmtimeout': '5' } })).rejects.toThrow(
    '--rpc.evmtimeout takes a duration',
  )
})

test('calls that never end hold up neither imports nor reads, and stop at their deadline', async () => {
  const settings = { 'rpc.gascap': 0, 'rpc.evmtimeout': '500ms' }
  const node = await nodeForTest({ datadir: temporaryFolder(), threads: true, settings })
  expect(await node.call('eth_call', { to })).toBe('0x')
  const endless = Array.from({ length: 5 }, () =>
    node.call('eth_call', { to }, 'latest', running(ENDLESS_LOOP)).catch(({ code }) => code),
  )
  await new Promise(setImmediate)
  await node.importBlocks(node.maker.extend(1))
  expect(await node.call('eth_blockNumber')).toBe('0x1')
  expect(await Promise.all(endless)).toEqual(Array(5).fill(-32002))
  expect(await node.call('eth_call', { to })).toBe('0x')
})
