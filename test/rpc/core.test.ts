import { expect, test } from 'vitest'
import { MAX_SUBSCRIPTIONS } from '../../src/rpc/connection.ts'
import { MAX_BATCH_CALLS, MAX_NESTING } from '../../src/rpc/envelope.ts'
import { RpcError } from '../../src/rpc/errors.ts'
import { createRpcServer } from '../../src/rpc/server.ts'
import type { RpcSubscriber } from '../../src/rpc/types.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'

function setUp(options = {}) {
  const server = createRpcServer(simulatedEnvironment())
  server.add('test_echo', ([value]) => value)
  const sent = []
  const notify = (notification) => sent.push(notification)
  const connection = server.connect({ transport: 'ws', authenticated: false, notify, ...options })
  async function send(request) {
    let response: unknown
    await connection.handle(typeof request === 'string' ? request : JSON.stringify(request), (text) => {
      response = text && JSON.parse(text)
      sent.push(response)
    })
    return response
  }
  return { server, connection, sent, send }
}

const request = (method, params, id = 1) => ({ jsonrpc: '2.0', id, method, params })
const nested = (levels) => JSON.parse('['.repeat(levels) + ']'.repeat(levels))

test('answers calls and batches, and not notifications', async () => {
  const { send } = setUp()
  const notification = { jsonrpc: '2.0', method: 'test_echo' }
  expect(await send(request('test_echo', [], 'a'))).toEqual({ jsonrpc: '2.0', id: 'a', result: null })
  expect(await send([notification])).toBeUndefined()
  expect(await send([request('test_echo', [5]), notification, 7, request('test_none', [], 2)])).toMatchObject([
    { id: 1, result: 5 },
    { id: null, error: { code: -32600 } },
    { id: 2, error: { code: -32601 } },
  ])
})

test.each([
  ['broken JSON', '{"id":', -32700],
  ['an empty batch', [], -32600],
  ['a batch past the limit', Array(MAX_BATCH_CALLS + 1).fill(request('test_echo')), -32600],
  ['no version', { id: 1, method: 'test_echo' }, -32600],
  ['an object for an ID', request('test_echo', [], {}), -32600],
  ['named parameters', request('test_echo', { a: 1 }), -32602],
  ['nesting past the limit', request('test_echo', nested(MAX_NESTING + 1)), -32600],
  ['a name from the prototype', request('constructor'), -32601],
])('refuses %s', async (_, bad, code) => {
  expect((await setUp().send(bad)).error.code).toBe(code)
})

test.each([
  [new RpcError(3, 'execution reverted', '0x01'), { code: 3, message: 'execution reverted', data: '0x01' }],
  [Object.assign(new Error('from a worker'), { code: -38014 }), { code: -38014, message: 'from a worker' }],
  [new KeelsonError('STATE_UNAVAILABLE', 'too old'), { code: -32000, message: 'too old' }],
  [new KeelsonError('BUSY', 'full'), { code: -32005, message: 'full' }],
  [new TypeError('bug'), { code: -32603, message: 'bug' }],
])('gives the code of %s', async (thrown, error) => {
  const { server, send } = setUp()
  server.add('test_throw', () => Promise.reject(thrown))
  expect((await send(request('test_throw'))).error).toEqual(error)
})

test('serves only the named families, and authenticated methods only to those who are', async () => {
  const { server, connection } = setUp({ families: ['engine'] })
  server.add('engine_who', (_, { transport }) => transport, { authenticated: true })
  await expect(connection.call('test_echo')).rejects.toMatchObject({ code: -32601 })
  await expect(connection.call('engine_who')).rejects.toMatchObject({ code: -32601 })
  expect(await server.connect({ transport: 'http', authenticated: true }).call('engine_who')).toBe('http')
  expect(server.families()).toEqual(['engine', 'test'])
})

test('refuses a name that is taken or has no family', () => {
  const { server } = setUp()
  expect(() => server.add('test_echo', () => 1)).toThrow(/is taken/)
  expect(() => server.add('echo', () => 1)).toThrow(/FAMILY_METHOD/)
})

test('a notification follows the reply that names its subscription, and none follows the end', async () => {
  const { server, sent, send } = setUp()
  let subscriber: RpcSubscriber
  server.addSubscription('test', 'ticks', ([first], given) => {
    subscriber = given
    given.notify(first)
  })
  const [{ result: id }] = await send([request('test_subscribe', ['ticks', 'early']), request('test_echo')])
  subscriber.notify('late')
  await send(request('test_unsubscribe', [id]))
  subscriber.notify('too late')
  expect(sent.slice(1)).toEqual([
    { jsonrpc: '2.0', method: 'test_subscription', params: { subscription: id, result: 'early' } },
    { jsonrpc: '2.0', method: 'test_subscription', params: { subscription: id, result: 'late' } },
    { jsonrpc: '2.0', id: 1, result: true },
  ])
})

test('subscriptions are bounded, and closing ends them and the calls in progress', async () => {
  const { server, connection } = setUp()
  const signals = []
  server.addSubscription('test', 'ticks', (_, { signal }) => signals.push(signal))
  server.add('test_wait', (_, { signal }) => signals.push(signal))
  for (let i = 0; i < MAX_SUBSCRIPTIONS; i++) await connection.call('test_subscribe', ['ticks'])
  await expect(connection.call('test_subscribe', ['ticks'])).rejects.toMatchObject({ code: -32005 })
  await connection.call('test_wait')
  connection.close()
  expect(signals.filter(({ aborted }) => aborted)).toHaveLength(MAX_SUBSCRIPTIONS + 1)
})
