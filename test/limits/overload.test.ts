// What a crowd of callers can do to a node, told by order and by count. bench/overload.bench.ts times the same loads.
import { once } from 'node:events'
import { connect, Server } from 'node:net'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { JsonText } from '../../src/rpc/json-text.ts'
import { createRpcServer } from '../../src/rpc/server.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { KiB, MiB } from '../../src/runtime/units.ts'
import { ChainMaker, eventually, SimulatedClock, simulatedEnvironment } from '../../src/testing/index.ts'
import { openWebSocket, post, requestText, servingNode } from '../rpc/served.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { many } from './edge.ts'

const BUSY = -32005
const to = `0x${'77'.repeat(20)}`
const batchOf = (count, ...call) => `[${many(count, requestText(...call))}]`

function ask(connection, request) {
  const reply = deferred()
  void connection.handle(request, (text) => reply.resolve(text && JSON.parse(text)))
  return reply.promise
}

/** Each call of `test_work` takes a millisecond, and the system's clock tells no other time. */
function serverWithWork() {
  // Whole, or adding 3 s and subtracting the start can give a little less.
  let nowMs = Math.ceil(performance.now())
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs)
  const processor = vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user: 1000 * nowMs, system: 0 }))
  onTestFinished(() => clock.mockRestore())
  onTestFinished(() => processor.mockRestore())
  const server = createRpcServer(simulatedEnvironment())
  const done = { count: 0 }
  server.add('test_work', ([ms = 1]) => {
    nowMs += ms
    return ++done.count
  })
  server.add('test_tiny', () => done.count)
  server.add('engine_tiny', () => done.count, { authenticated: true })
  const caller = (options) => server.connect({ transport: 'http', authenticated: false, ...options })
  return { done, caller }
}

describe('the main thread', () => {
  test("batches leave it to the node's own work every few milliseconds", async () => {
    const { done, caller } = serverWithWork()
    const replies = many(3).map(() => ask(caller(), batchOf(200, 'test_work')))
    let most = 0
    for (let before = 0; before < 600; before = done.count) {
      await new Promise(setImmediate)
      most = Math.max(most, done.count - before)
    }
    // Two slices of 4 ms can fall between two looks.
    expect(most).toBeLessThanOrEqual(8)
    expect((await Promise.all(replies)).flat().filter(({ error }) => error)).toEqual([])
  })

  test.each([
    ['the Engine API on its port', { authenticated: true }, 'engine_tiny', 0],
    ['the Engine API over IPC', { transport: 'ipc', authenticated: true }, 'engine_tiny', 0],
    ["another client's tiny call", {}, 'test_tiny', 1],
  ])('%s goes ahead of 50 heavy calls', async (_, options, method, mostAhead) => {
    const { done, caller } = serverWithWork()
    const heavy = many(50).map(() => ask(caller(), requestText('test_work', 10)))
    await eventually(() => done.count >= 5)
    const before = done.count
    const { result } = await ask(caller(options), requestText(method))
    expect([before < 40, result - before <= mostAhead]).toEqual([true, true])
    await Promise.all(heavy)
  })

  test('a tiny call goes ahead of heavy ones that have long been waiting', async () => {
    const { done, caller } = serverWithWork()
    const heavy = many(200).map(() => ask(caller(), requestText('test_work', 4)))
    await eventually(() => done.count >= 20)
    await ask(caller({ authenticated: true }), requestText('test_work', 1500))
    const before = done.count
    expect((await ask(caller(), requestText('test_tiny'))).result - before).toBeLessThanOrEqual(1)
    await Promise.all(heavy)
    expect(done.count - before).toBeGreaterThan(10)
  })

  test('a host gains nothing by opening more connections', async () => {
    const { caller } = serverWithWork()
    const [crowded, lone] = [{}, {}]
    const crowd = many(9).map(() => ask(caller({ client: { host: crowded } }), batchOf(5, 'test_work', 5)))
    const replies = await ask(caller({ client: { host: lone } }), batchOf(5, 'test_work', 5))
    await Promise.all(crowd)
    expect(replies.at(-1).result).toBeLessThan(20)
  })

  test('calls that have waited 3 s are refused unrun, each under its own ID', async () => {
    const { done, caller } = serverWithWork()
    const calls = many(20).map((_, id) => ({ jsonrpc: '2.0', id, method: 'test_work' }))
    const [, refused] = await Promise.all([
      ask(caller(), requestText('test_work', 3000)),
      ask(caller(), JSON.stringify(calls)),
    ])
    expect(refused).toMatchObject(calls.map(({ id }) => ({ id, error: { code: BUSY } })))
    expect(done.count).toBe(1)
  })

  test('the rest of a batch is dropped when its client leaves', async () => {
    const { done, caller } = serverWithWork()
    const leaving = caller()
    const reply = ask(leaving, batchOf(1000, 'test_work'))
    await new Promise(setImmediate)
    leaving.close()
    await reply
    expect(done.count).toBeLessThan(20)
  })
})

describe('memory', () => {
  const text = new JsonText('0'.padEnd(MiB))

  test('the replies of all batches in progress have one bound, and the oldest is finished', async () => {
    const server = createRpcServer(simulatedEnvironment())
    const gate = deferred()
    const counts = { large: 0, waiting: 0, refused: 0 }
    server.add('test_large', () => ++counts.large && text)
    server.add('test_wait', () => ++counts.waiting && gate.promise)
    server.add('test_tiny', () => 1)
    const batch = `[${many(10, requestText('test_large'))},${requestText('test_wait')}]`
    const caller = () => server.connect({ transport: 'http', authenticated: false })
    const replies = many(30).map(() => ask(caller(), batch).finally(() => counts.refused++))
    await eventually(() => counts.waiting + counts.refused === 30)
    expect([counts.waiting > 0, counts.waiting * 10 <= 96]).toEqual([true, true])
    expect((await ask(caller(), requestText('test_tiny'))).result).toBe(1)
    gate.resolve()
    const codes = (await Promise.all(replies)).map((reply) => reply.at(-1).error?.code)
    expect([codes[0], codes.at(-1)]).toEqual([undefined, BUSY])
  })

  async function nodeWithLargeReplies() {
    const clock = new SimulatedClock()
    const large = vi.fn(() => new JsonText('0'.padEnd(40 * MiB)))
    const start = ({ rpc }) => [rpc.add('eth_large', large), rpc.add('eth_medium', () => text)]
    return { clock, large, node: await servingNode({}, { plugins: [{ name: 'probe', start }], clock }) }
  }

  const askAndNeverRead = {
    async http({ http }) {
      const body = requestText('eth_large')
      const head = `POST / HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: ${body.length}`
      const socket = connect(new URL(http).port, '127.0.0.1').on('error', () => {})
      onTestFinished(() => void socket.destroy())
      socket.write(`${head}\r\n\r\n${body}`)
      await once(socket, 'readable')
    },
    async ws({ ws }, large) {
      const { socket } = await openWebSocket(ws)
      const before = large.mock.calls.length
      socket.pause()
      socket.send(requestText('eth_large'))
      await eventually(() => large.mock.calls.length > before)
    },
    async ipc({ ipc }) {
      const socket = connect(ipc).on('error', () => {})
      onTestFinished(() => void socket.destroy())
      socket.write(requestText('eth_large'))
      await once(socket, 'readable')
    },
  }

  test.each(['http', 'ws', 'ipc'])('unread replies on %s count, and give way after 5 s', async (transport) => {
    const { clock, large, node } = await nodeWithLargeReplies()
    for (const _ of many(2)) await askAndNeverRead[transport](node.urls, large)
    const codeOf = async (method) => (await post(node.urls.http, requestText(method))).json.error?.code
    expect([await codeOf('eth_medium'), await codeOf('eth_chainId')]).toEqual([BUSY, undefined])
    expect((await post(node.urls.http, requestText('eth_chainId').padEnd(MiB))).status).toBe(503)
    await clock.advance(5000)
    expect(await codeOf('eth_medium')).toBeUndefined()
  })
})

/** Emits 1,000 logs, each with its count as a topic. */
const LOGGER = {
  address: Buffer.alloc(20, 0x10),
  code: Buffer.from('6103e85b8060206000a1600190038060035700', 'hex'),
  balance: 0n,
  nonce: 1n,
  storage: [],
}

describe('watchers of 1,000 logs a block', () => {
  async function loggingNode(options) {
    const node = await nodeForTest({ ...options, maker: new ChainMaker({ alloc: [LOGGER] }) })
    const fill = (block) => block.send({ to: LOGGER.address, gasLimit: 1_200_000n })
    return Object.assign(node, { addBlocks: (count) => node.importBlocks(node.maker.extend(count, { fill })) })
  }

  async function subscriber(node, isReading = true) {
    const client = { texts: [], dropped: undefined }
    const send = (texts) => (client.texts.push(...texts) && isReading ? Promise.resolve() : new Promise(() => {}))
    const connection = node.parts.rpc.connect({
      transport: 'ws',
      notify: (message) => send([JSON.stringify(message)]),
      send,
      drop(reason) {
        client.dropped = reason
        connection.close()
      },
    })
    await ask(connection, requestText('eth_subscribe', 'logs'))
    return client
  }

  test('subscribers get every log in order, and are not all served in one go', async () => {
    const node = await loggingNode()
    const clients = await Promise.all(many(100).map(() => subscriber(node)))
    const total = () => clients.reduce((sum, { texts }) => sum + texts.length, 0)
    await node.addBlocks(1)
    const seen = new Set()
    while (total() < 100_000) seen.add(await new Promise(setImmediate).then(total))
    expect([...seen].filter((count) => count > 0).length).toBeGreaterThan(1)
    const indexes = clients[99].texts.map((text) => Number(JSON.parse(text).params.result.logIndex))
    expect(indexes).toEqual(many(1000).map((_, index) => index))
  })

  test('one that stops reading is sent no more, delays no other, and is dropped after 30 s', async () => {
    const clock = new SimulatedClock()
    const node = await loggingNode({ clock })
    const [stuck, reading] = [await subscriber(node, false), await subscriber(node)]
    await node.addBlocks(2)
    await eventually(() => reading.texts.length === 2000)
    expect(stuck.texts.join('').length).toBeLessThan(66 * KiB)
    await clock.advance(30_001)
    await node.addBlocks(1)
    await eventually(() => reading.texts.length === 3000)
    expect([stuck.dropped, reading.dropped]).toEqual([expect.stringContaining('30 s behind'), undefined])
  })

  test('a poll that finds no room loses nothing', async () => {
    const node = await loggingNode()
    const [poller, hog] = many(2).map(() => node.parts.rpc.connect({ transport: 'http' }))
    const id = await node.call('eth_newFilter', { address: toHex(LOGGER.address) })
    await node.addBlocks(3)
    const poll = () => ask(poller, requestText('eth_getFilterChanges', id))
    hog.holding.add(64 * MiB)
    expect((await poll()).error.code).toBe(BUSY)
    hog.holding.release(100 * KiB)
    const { result: first } = await poll()
    hog.close()
    const { result: rest } = await poll()
    expect([first.length, first[0].blockNumber, rest.length, rest[0].blockNumber]).toEqual([1000, '0x1', 2000, '0x2'])
  })
})

test('a node takes 32,768 subscriptions from its clients', async () => {
  const server = createRpcServer(simulatedEnvironment())
  server.addSubscription('a', 'b', () => {})
  const subscribe = (connection) => connection.call('a_subscribe', ['b'])
  const [extra, ...connections] = many(33).map(() => server.connect({ transport: 'ws', notify() {} }))
  for (const connection of connections) await Promise.all(many(1024, connection).map(subscribe))
  await expect(subscribe(extra)).rejects.toThrow('32768 subscriptions')
  connections[0].close()
  await subscribe(extra)
})

test('WebSocket replies arrive whole at each size of frame, in any script', async () => {
  const plugins = [{ name: 'probe', start: ({ rpc }) => rpc.add('eth_echo', ([text]) => text) }]
  const { ask } = await openWebSocket((await servingNode({}, { plugins })).urls.ws)
  const envelope = JSON.stringify(await ask('eth_echo', '')).length
  const texts = [125, 126, 65_535, 65_536].map((bytes) => 'x'.repeat(bytes - envelope))
  for (const text of [...texts, 'é€😀'.repeat(12)]) expect((await ask('eth_echo', text)).result).toBe(text)
})

describe('query threads', () => {
  const endless = requestText('eth_call', { to }, 'latest', { [to]: { code: '0x5b600056' } })

  async function threadedNode(evmtimeout) {
    const settings = { 'rpc.gascap': 0, 'rpc.evmtimeout': evmtimeout }
    const node = await nodeForTest({ datadir: temporaryFolder(), threads: true, settings })
    return { caller: () => node.parts.rpc.connect({ transport: 'http' }) }
  }

  test("a tiny call is answered while others' endless calls run, and they stop when their clients leave", async () => {
    const { caller } = await threadedNode('0')
    const callers = many(8).map(caller)
    const heavy = callers.map((connection) => ask(connection, endless))
    expect((await ask(caller(), requestText('eth_call', { to }))).result).toBe('0x')
    for (const connection of callers) connection.close()
    for (const { error } of await Promise.all(heavy)) expect(error.message).toBe('the connection is closed')
    // This needs a thread that is not the spare.
    const long = await ask(caller(), endless.replace('"to"', '"gas":"0x4000000","to"'))
    expect(long.error.message).toBe('out of gas')
  }, 30_000)

  test('calls that time out cost no thread its life', async () => {
    const { caller } = await threadedNode('50ms')
    const exits = vi.fn()
    const watch = (worker) => worker.on('exit', exits)
    process.on('worker', watch)
    onTestFinished(() => void process.off('worker', watch))
    const replies = await Promise.all(many(8).map(() => ask(caller(), endless)))
    expect(replies.map(({ error }) => error.message)).toEqual(many(8, 'execution aborted (timeout = 50 ms)'))
    expect((await ask(caller(), requestText('eth_call', { to }))).result).toBe('0x')
    expect(exits).not.toHaveBeenCalled()
  }, 30_000)
})

describe('a half-sent request', () => {
  test("on HTTP is left to Node's timer, which looks often enough to end it within a second of 30 s", async () => {
    const listen = vi.spyOn(Server.prototype, 'listen')
    onTestFinished(() => listen.mockRestore())
    await servingNode({ ws: false })
    const [{ requestTimeout, headersTimeout, connectionsCheckingInterval }] = listen.mock.contexts.filter(
      (server) => 'requestTimeout' in server,
    )
    expect([requestTimeout, headersTimeout, connectionsCheckingInterval <= 1000]).toEqual([30_000, 30_000, true])
  })

  test.each(['ws', 'ipc'])('on %s ends its connection after 30 s, and a quiet one stays', async (transport) => {
    const clock = new SimulatedClock()
    const { urls } = await servingNode({}, { clock })
    const quiet = await openWebSocket(urls.ws)
    quiet.socket.ping('hello')
    const socket = transport === 'ws' ? (await openWebSocket(urls.ws)).socket : connect(urls.ipc).resume()
    const closed = vi.fn()
    socket.on('close', closed)
    await new Promise((sent) =>
      transport === 'ws' ? socket.send('{"id"', { fin: false }, sent) : socket.write('{"id"', sent),
    )
    for (const _ of many(2)) await quiet.ask('eth_chainId')
    await clock.advance(29_999)
    await quiet.ask('eth_chainId')
    expect(closed).not.toHaveBeenCalled()
    await clock.advance(1)
    await eventually(() => closed.mock.calls.length > 0)
    expect((await quiet.ask('eth_chainId')).result).toBe('0x539')
  })
})
