import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { SignJWT } from 'jose'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { accountKeyFromJson } from '../../src/klaytn/keys/json.ts'
import { decodeAccountKey } from '../../src/klaytn/keys/rlp.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { fromBigInt, toHex } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { answer, MAX_VALUES } from '../../src/rpc/envelope.ts'
import { addFeeMethods } from '../../src/rpc/eth/fees.ts'
import { asLogCriteria, collectLogs, EVERY_LOG } from '../../src/rpc/eth/log-filter.ts'
import { asTypedData } from '../../src/rpc/eth/typed-data.ts'
import { JsonText } from '../../src/rpc/json-text.ts'
import { localSource } from '../../src/rpc/local/source.ts'
import { createRpcServer } from '../../src/rpc/server.ts'
import { asTraceOptions } from '../../src/rpc/tracers/options.ts'
import { RESPONSE_TIMEOUT_MS } from '../../src/rpc/transports/http.ts'
import { listen, MAX_PIPELINED_REQUESTS } from '../../src/rpc/transports/http-server.ts'
import { MAX_BYTES_IN_FLIGHT, MAX_CALLS_IN_FLIGHT, Session } from '../../src/rpc/transports/session.ts'
import { answerPings } from '../../src/rpc/transports/websocket.ts'
import { ByteCollector } from '../../src/runtime/byte-collector.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { HOUR_MS, KiB, MiB } from '../../src/runtime/units.ts'
import { ChainMaker, eventually, SimulatedClock, simulatedEnvironment } from '../../src/testing/index.ts'
import { openWebSocket, overIpc, post, requestText, servingNode } from '../rpc/served.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { many, testEdges } from './edge.ts'

const env = simulatedEnvironment()
const to = `0x${'77'.repeat(20)}`
const hashes = (count, bytes = 32) =>
  Array.from({ length: count }, (_, index) => toHex(fromBigInt(BigInt(index), bytes)))

async function send(text, dispatch = async () => null) {
  const response = JSON.parse(await answer(text, dispatch))
  if (response.error) throw new Error(response.error.message)
  return response
}

describe('parameters', () => {
  // The envelope has a brace, a bracket and three commas.
  const values = (count) => send(requestText('a_b').replace('[]', `[${many(count - 4, 0)}]`))
  const typedData = (types, list) => asTypedData({ types, primaryType: 'A', message: { list } })
  const logs = (mebibytes) => {
    const block = [{ address: to, topics: [], text: 'x'.repeat(MiB) }]
    return collectLogs({ filter: EVERY_LOG, maxLogs: 1000 }, many(mebibytes, block))
  }
  // Each role is Nil, in two bytes, and the list's type and prefix take four.
  const encodedKey = (roles) => decodeAccountKey(encodeRlp(many(roles, Buffer.of(0x80)), 5))
  const keyJson = (roles) => accountKeyFromJson({ keyType: 5, key: many(roles, { keyType: 0 }) })
  testEdges([
    ['values of a request', MAX_VALUES, values, 'at most 500000 values'],
    ['positions of topics', 4, (count) => asLogCriteria({ topics: many(count, null) }), 'the limit is 4'],
    ['topics at a position', 1000, (count) => asLogCriteria({ topics: [hashes(count)] }), 'the limit is 1000'],
    ['mebibytes of logs', 64, logs, 'ask for fewer blocks'],
    ['values of typed data', 4096, (count) => typedData({}, many(count - 5, 0)), 'over 4096 values'],
    ['characters of its types', 8 * KiB, (count) => typedData({ a: 'x'.repeat(count - 8) }, []), 'of types'],
    ['roles that fill 4,096 bytes of account key', 2046, encodedKey, 'over 4096 bytes'],
    ["items of a list in an account key's JSON", 64, keyJson, 'over 64 items'],
  ])

  test.each([
    ['brackets', '['],
    ['empty objects', '{},'],
  ])('32 MiB of %s are refused unparsed', (_, piece) =>
    expect(send('['.padEnd(32 * MiB, piece))).rejects.toThrow('request too large'),
  )

  test('a trace is given an hour at most', () => {
    expect(['59m', '61m'].map((timeout) => asTraceOptions({ timeout }).timeout)).toEqual([HOUR_MS - 60_000, HOUR_MS])
  })

  test('a search of logs ends when its 30 s are up', async () => {
    const now = vi.spyOn(performance, 'now').mockReturnValue(0)
    onTestFinished(() => now.mockRestore())
    function searchFor(durationMs) {
      now.mockReturnValue(0)
      const chain = { blocksWithLogs: () => now.mockReturnValue(durationMs) && [1], canonicalHash() {} }
      const jobs = { run: async (job, input) => job.run(input, { chain }) }
      return localSource({ chain: { head: () => ({ number: 1 }) }, jobs, clock: env.clock }).logs({
        filter: EVERY_LOG,
        blocks: {},
      })
    }
    expect(await searchFor(30_000)).toBe('[]')
    await expect(searchFor(30_001)).rejects.toThrow('timeout = 30000 ms')
  })

  test('a fee history is cut to 1,024 blocks', async () => {
    const { genesis, config } = new ChainMaker().reader
    const header = { ...genesis, number: 5000 }
    const rpc = createRpcServer(env)
    addFeeMethods({ rpc, source: { config, head: () => header, header: () => header } })
    expect((await rpc.connect({}).call('eth_feeHistory', [1025, 'latest'])).gasUsedRatio).toHaveLength(1024)
  })
})

describe('methods', () => {
  test('the calls of a batch are refused once its replies pass 25 MB', async () => {
    const dispatch = async () => new JsonText('0'.padEnd(12_500_000))
    const responses = await send(`[${many(3, requestText('a_b'))}]`, dispatch)
    expect(responses.map(({ error }) => error?.code)).toEqual([undefined, undefined, -32005])
  })

  test('the calls of a simulation may return 16 MiB', async () => {
    const { call } = await nodeForTest({ settings: { 'rpc.evmtimeout': '0' } })
    // Returns as many bytes as its input says.
    const stateOverrides = { [to]: { code: '0x6000356000f3' } }
    const calls = [...many(128, 128 * KiB), 1].map((bytes) => ({ to, data: toHex(fromBigInt(BigInt(bytes), 32)) }))
    const simulated = call('eth_simulateV1', { blockStateCalls: [{ stateOverrides, calls }] })
    await expect(simulated).rejects.toThrow(`the calls return over ${16 * MiB} bytes`)
  })

  test('a raw block is traced only if its header could follow its parent', async () => {
    const { call, maker } = await nodeForTest({ maker: new ChainMaker({ engine: 'beacon' }) })
    const [block] = maker.extend(1, { transactions: 1 })
    const trace = (changes) =>
      call('debug_traceBlock', toHex(createBlock(createHeader({ ...block.header, ...changes }), block).raw))
    expect(await trace({})).toHaveLength(1)
    await expect(trace({ gasLimit: 2n ** 62n })).rejects.toThrow('gas limit is')
    // The price of blob gas is a series with about as many terms as this is large.
    await expect(trace({ excessBlobGas: 2n ** 63n })).rejects.toThrow('excess blob gas is')
  })

  test.each([
    ['filters', (filter) => ['eth_newFilter', filter], 'eth_uninstallFilter'],
    ['subscriptions', (filter) => ['eth_subscribe', 'logs', filter], 'eth_unsubscribe'],
  ])('%s may watch 250,000 addresses and topics', async (_, watch, end) => {
    const { call } = await nodeForTest()
    const full = { address: hashes(1000, 20), topics: many(4, hashes(1000)) }
    const ids = []
    while (ids.length < 50) ids.push(await call(...watch(full)))
    await expect(call(...watch({ address: to }))).rejects.toThrow('the limit is 250000')
    await call(end, ids[0])
    await call(...watch(full))
  })

  test('a signer holds 1,024 proposals', async () => {
    const { call } = await nodeForTest()
    const [extra, ...addresses] = hashes(1026, 20).slice(1)
    for (const address of addresses) await call('clique_propose', address, true)
    await expect(call('clique_propose', extra, true)).rejects.toThrow('1024 proposals')
  })

  test.each([
    [10_000, false],
    [10_001, true],
  ])('a subscription with %i notifications ahead of its reply is ended: %s', async (count, isEnded) => {
    const rpc = createRpcServer(env)
    const start = vi.fn((_, { notify }) => many(count).forEach(notify))
    rpc.addSubscription('a', 'b', start)
    await rpc.connect({ notify() {} }).call('a_subscribe', ['b'])
    expect(start.mock.calls[0][1].signal.aborted).toBe(isEnded)
  })
})

describe('transports', () => {
  test.each([
    ['calls', MAX_CALLS_IN_FLIGHT, '{}'],
    ['bytes', 2, ' '.repeat(MAX_BYTES_IN_FLIGHT / 2)],
  ])('a connection with its fill of %s in flight is not read', (_, count, request) => {
    const handle = vi.fn()
    const wire = { pause: vi.fn(), resume: vi.fn() }
    const session = new Session({ connect: () => ({ handle }) }, {}, wire, env)
    const counts = () => [handle, wire.pause, wire.resume].map(({ mock }) => mock.calls.length)
    for (const _ of many(count + 1)) session.receive(request)
    expect(counts()).toEqual([count, 1, 0])
    handle.mock.calls[0][1](undefined)
    expect(counts()).toEqual([count + 1, 1, 1])
  })

  test('bytes that come one at a time are held in few pieces', () => {
    const bytes = env.random.bytes(100_000)
    const collector = new ByteCollector()
    for (let at = 0; at < bytes.length; at++) collector.add(bytes.subarray(at, at + 1))
    expect([collector.pieces.length < 1200, collector.join().equals(bytes)]).toEqual([true, true])
  })

  test('a client that pings and does not read is owed one pong, for its latest ping', () => {
    const socket = { on: vi.fn(), pong: vi.fn() }
    answerPings(socket)
    for (let ping = 1; ping <= 100; ping++) socket.on.mock.calls[0][1](Buffer.of(ping))
    for (const [, , sent] of socket.pong.mock.calls) sent()
    expect(socket.pong.mock.calls.map(([data]) => data[0])).toEqual([1, 100])
  })

  test('a ping is answered once', async () => {
    const { socket, ask } = await openWebSocket((await servingNode()).urls.ws)
    const pongs = []
    socket.on('pong', (data) => pongs.push(String(data))).ping('hello')
    await ask('eth_chainId')
    expect(pongs).toEqual(['hello'])
  })

  test('IPC takes no request over 32 MiB', async () => {
    const { ipc } = (await servingNode()).urls
    const [{ error }] = await overIpc(ipc, '['.padEnd(32 * MiB + 1))
    expect(error.message).toContain(`the limit is ${32 * MiB} bytes`)
  })

  test('the authenticated port takes no request over 128 MiB', async () => {
    const secret = 'ab'.repeat(32)
    const { authrpc } = (await servingNode({ 'authrpc.port': 0, 'authrpc.jwtsecret': temporaryFile(secret) })).urls
    const token = await new SignJWT()
      .setProtectedHeader({ alg: 'HS256' })
      .setIssuedAt()
      .sign(Buffer.from(secret, 'hex'))
    const refusal = await post(authrpc, '', { authorization: `Bearer ${token}`, 'content-length': 128 * MiB + 1 })
    expect(refusal).toMatchObject({ status: 413, text: expect.stringContaining(`${128 * MiB} bytes`) })
  })

  async function rawClient(port) {
    const socket = connect(port, '127.0.0.1').on('error', () => {})
    onTestFinished(() => void socket.destroy())
    await once(socket, 'connect')
    return socket
  }

  async function httpClient(handler) {
    const clock = new SimulatedClock()
    const plugins = [{ name: 'probe', start: ({ rpc }) => rpc.add('eth_probe', handler) }]
    const socket = await rawClient(new URL((await servingNode({}, { plugins, clock })).urls.http).port)
    const body = requestText('eth_probe')
    const head = `POST / HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: ${body.length}`
    return { clock, socket, ask: (count) => socket.write(`${head}\r\n\r\n${body}`.repeat(count)) }
  }

  test('HTTP takes 16 requests behind the one that it is answering', async () => {
    let gate = deferred()
    const handler = vi.fn(() => gate.promise)
    const { socket, ask } = await httpClient(handler)
    let received = ''
    socket.on('data', (data) => (received += data))
    const count = 1 + MAX_PIPELINED_REQUESTS
    for (const total of [count, 2 * count]) {
      ask(count)
      await eventually(() => handler.mock.calls.length === total)
      gate.resolve('done')
      gate = deferred()
      await eventually(() => received.split('done').length > total)
    }
    ask(count + 1)
    await once(socket, 'close')
  })

  test('an HTTP response that is not read in 30 s is dropped with its connection', async () => {
    const large = deferred()
    const { clock, socket, ask } = await httpClient((_, { signal }) => {
      large.resolve(signal)
      return new JsonText('0'.padEnd(24 * MiB))
    })
    ask(1)
    const signal = await large.promise
    await once(socket, 'readable')
    await clock.advance(RESPONSE_TIMEOUT_MS - 1)
    expect(signal.aborted).toBe(false)
    await clock.advance(1)
    await eventually(() => signal.aborted)
  })

  test('a server takes 2,048 connections', async () => {
    const server = createServer()
    onTestFinished((await listen(server, { host: '127.0.0.1', port: 0 })).close)
    const [taken, dropped] = [vi.fn(), vi.fn()]
    server.on('connection', taken).on('drop', dropped)
    for (const _ of many(2049)) await rawClient(server.address().port)
    await eventually(() => dropped.mock.calls.length > 0)
    expect(taken).toHaveBeenCalledTimes(2048)
  })
})
