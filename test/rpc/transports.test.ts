import { spawnSync } from 'node:child_process'
import { createHmac } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { MAX_BATCH_CALLS, MAX_NESTING } from '../../src/rpc/envelope.ts'
import { JsonSplitter } from '../../src/rpc/transports/json-splitter.ts'
import { MAX_UNSENT_NOTIFICATION_BYTES, WRITE_TIMEOUT_MS } from '../../src/rpc/transports/session.ts'
import { MiB } from '../../src/runtime/units.ts'
import { ChainMaker, eventually, SimulatedClock } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { openWebSocket, overIpc, post, requestText, servingNode } from './served.ts'

const CHAIN_ID = requestText('eth_chainId')

describe('HTTP', () => {
  test('answers calls, batches and probes, and refuses what is not JSON-RPC', async () => {
    const { http } = (await servingNode()).urls
    expect((await post(http, CHAIN_ID)).json).toEqual({ jsonrpc: '2.0', id: 1, result: '0x539' })
    const batch = await post(http, `[${CHAIN_ID},${requestText('eth_getBlockByNumber', '0x0', false)}]`)
    expect(batch.json).toMatchObject([{ result: '0x539' }, { result: { number: '0x0' } }])
    expect((await post(http, requestText('eth_é'))).json.error.message).toContain('eth_é')
    expect((await post(http, '{')).json.error.code).toBe(-32700)
    expect((await post(http, requestText('eth_subscribe', 'newHeads'))).json.error.message).toContain('WebSocket')
    expect((await post(http, '', {}, 'GET')).status).toBe(200)
    expect((await post(http, CHAIN_ID, {}, 'PUT')).status).toBe(405)
    expect((await post(http, CHAIN_ID, { 'content-type': 'text/plain' })).status).toBe(415)
  })

  test('takes each limit at its edge, and names it just past', async () => {
    const { http } = (await servingNode()).urls
    expect((await post(http, CHAIN_ID.padEnd(5 * MiB))).json.result).toBe('0x539')
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
      const refusal = await post(http, CHAIN_ID.padEnd(5 * MiB + 1), { connection: 'keep-alive', ...headers })
      expect(refusal).toMatchObject({ status: 413, text: expect.stringContaining(`${5 * MiB} bytes`) })
    }
    const batch = (count) => post(http, `[${Array(count).fill(CHAIN_ID)}]`)
    expect((await batch(MAX_BATCH_CALLS)).json).toHaveLength(MAX_BATCH_CALLS)
    expect((await batch(MAX_BATCH_CALLS + 1)).json.error.message).toContain(`${MAX_BATCH_CALLS} calls`)
    const nested = (depth) => post(http, CHAIN_ID.replace('[]', '['.repeat(depth) + ']'.repeat(depth)))
    expect((await nested(MAX_NESTING)).json.result).toBe('0x539')
    expect((await nested(MAX_NESTING + 1)).json.error.message).toContain(`${MAX_NESTING} levels`)
  })

  test('checks Host and Origin, and answers CORS for the origins that are named', async () => {
    const settings = { 'http.vhosts': 'node.test', 'http.corsdomain': 'https://*.app.test,http://localhost:3000' }
    const { http } = (await servingNode(settings)).urls
    const status = async (headers) => (await post(http, CHAIN_ID, headers)).status
    for (const host of ['Node.test:1', '127.0.0.2', '[::1]:8545']) expect(await status({ host }), host).toBe(200)
    for (const host of ['other.test', 'node.test.other.test', 'node.test:x'])
      expect(await status({ host }), host).toBe(403)
    for (const origin of ['null', 'http://a.app.test', 'https://a.app.test.other.test', 'http://localhost:3001']) {
      expect(await status({ origin }), origin).toBe(403)
    }
    const origin = 'https://a.app.test'
    expect((await post(http, CHAIN_ID, { origin })).headers['access-control-allow-origin']).toBe(origin)
    const preflight = await post(http, '', { origin, 'access-control-request-headers': 'x-key' }, 'OPTIONS')
    expect(preflight).toMatchObject({ status: 204, headers: { 'access-control-allow-headers': 'x-key' } })
  })

  test('serves admin, debug and signing only when asked, and warns of a family that it lacks', async () => {
    const usual = await servingNode()
    const { ask } = await openWebSocket(usual.urls.ws)
    const sign = ['eth_sign', `0x${'11'.repeat(20)}`, '0x']
    for (const send of [ask, async (...call) => (await post(usual.urls.http, requestText(...call))).json]) {
      for (const method of ['admin_peers', 'debug_getRawHeader', 'rpc_endpoints']) {
        expect((await send(method)).error.code, method).toBe(-32601)
      }
      expect((await send(...sign)).error.message).toContain('--allow-insecure-unlock')
      expect(Object.keys((await send('rpc_modules')).result)).toEqual(['eth', 'net', 'rpc', 'web3'])
    }

    const late = { name: 'late', start: ({ rpc }) => rpc.add('late_hello', () => 'hi') }
    const asked = await servingNode({ 'http.api': 'admin,late,shh' }, { plugins: [late] })
    expect((await post(asked.urls.http, requestText('admin_peers'))).json.result).toEqual([])
    expect((await post(asked.urls.http, requestText('late_hello'))).json.result).toBe('hi')
    expect(asked.lines.filter(({ level }) => level === 'warn')).toMatchObject([{ fields: { families: ['shh'] } }])
  })

  test('names the flag when a port is taken, and shares one port with WebSocket', async () => {
    const first = await servingNode()
    const { port } = new URL(first.urls.http)
    await expect(servingNode({ 'http.port': port })).rejects.toThrow(/is in use.*--http\.port/)
    await first.stop()
    const { urls } = await servingNode({ 'http.port': port, 'ws.port': port })
    expect((await post(urls.http, CHAIN_ID)).json.result).toBe('0x539')
    expect((await (await openWebSocket(urls.ws)).ask('eth_chainId')).result).toBe('0x539')
  })
})

describe('WebSocket', () => {
  function flooding() {
    const subscribers = []
    const start = ({ rpc }) => {
      rpc.addSubscription('eth', 'flood', (_, subscriber) => subscribers.push(subscriber))
      rpc.add('eth_large', () => 'x'.repeat(MiB))
    }
    return { subscribers, plugins: [{ name: 'flood', start }] }
  }
  const wasDropped = (node) => node.lines.some(({ message }) => message.includes('slow RPC client'))

  test('checks Host and Origin, and closes on a message that is too large', async () => {
    const { ws } = (await servingNode()).urls
    await expect(openWebSocket(ws, { origin: 'https://other.test' })).rejects.toThrow('403')
    await expect(openWebSocket(ws, { host: 'other.test' })).rejects.toThrow('403')
    const { socket } = await openWebSocket(ws, { origin: 'http://localhost:3000' })
    socket.send(CHAIN_ID.padEnd(32 * MiB))
    expect(JSON.parse((await once(socket, 'message'))[0]).result).toBe('0x539')
    socket.send(CHAIN_ID.padEnd(32 * MiB + 1))
    expect((await once(socket, 'close'))[0]).toBe(1009)
  })

  test('drops a reader that falls behind on notifications, and ends its subscriptions', async () => {
    const { subscribers, plugins } = flooding()
    const node = await servingNode({}, { plugins })
    const { socket, ask } = await openWebSocket(node.urls.ws)
    await ask('eth_subscribe', 'flood')
    socket.pause()
    const [{ notify, signal }] = subscribers
    let sent = 0
    for (; !signal.aborted && sent < 4 * MAX_UNSENT_NOTIFICATION_BYTES; sent += MiB) {
      notify('x'.repeat(MiB))
      await new Promise(setImmediate)
    }
    expect(signal.aborted && wasDropped(node)).toBe(true)
    expect(sent).toBeGreaterThanOrEqual(MAX_UNSENT_NOTIFICATION_BYTES)
  })

  test('keeps a reader that asks for much at once, and drops one that stops reading', async () => {
    const clock = new SimulatedClock()
    const node = await servingNode({}, { plugins: flooding().plugins, clock })
    const { socket, messages } = await openWebSocket(node.urls.ws)
    const askForMuch = () => Array.from({ length: 80 }, () => socket.send(requestText('eth_large')))
    askForMuch()
    await eventually(() => messages.length === 80)
    await clock.advance(2 * WRITE_TIMEOUT_MS)
    expect(wasDropped(node)).toBe(false)

    socket.pause()
    askForMuch()
    await eventually(() => clock.advance(WRITE_TIMEOUT_MS).then(() => wasDropped(node)))
    socket.resume()
    await once(socket, 'close')
    expect(messages.length).toBeLessThan(160)
  })
})

describe('IPC', () => {
  test('is private, serves every family, and needs no line ends', async () => {
    const { ipc } = (await servingNode()).urls
    expect(statSync(ipc).mode & 0o777).toBe(0o600)
    const peers = requestText('admin_peers')
    const replies = await overIpc(ipc, peers + peers.slice(0, 9), `${peers.slice(9)}\r\nnonsense\n`)
    expect(replies.map(({ result, error }) => JSON.stringify(result ?? error.code)).sort()).toEqual([
      '-32700',
      '[]',
      '[]',
    ])
  })

  test('finds the same messages wherever the stream is cut, and bounds them', () => {
    const messages = ['{"a":"}\\"é]"}', '[{"b":\n[1]},{}]', '{"c":"\\\\"}']
    const stream = Buffer.from(`${messages[0]} \n${messages[1]}${messages[2]}`)
    for (let cut = 0; cut <= stream.length; cut++) {
      const splitter = new JsonSplitter(15)
      expect([...splitter.push(stream.subarray(0, cut)), ...splitter.push(stream.subarray(cut))]).toEqual(messages)
    }
    expect(() => [...new JsonSplitter(14).push(stream)]).toThrow('limit is 14 bytes')
  })

  test('replaces a socket that a crash left, and nothing else', async () => {
    const ipcpath = join(temporaryFolder(), 'node.ipc')
    const crash = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`
    spawnSync(process.execPath, ['-e', crash, ipcpath])
    expect(statSync(ipcpath).isSocket()).toBe(true)
    const node = await nodeForTest({ settings: { ipcpath } })
    await expect(nodeForTest({ settings: { ipcpath } })).rejects.toThrow('another program is listening')
    expect(await overIpc(ipcpath, CHAIN_ID)).toMatchObject([{ result: '0x539' }])
    await node.stop()
    expect(existsSync(ipcpath)).toBe(false)

    writeFileSync(ipcpath, 'precious')
    await expect(nodeForTest({ settings: { ipcpath } })).rejects.toThrow('not a socket')
    expect(readFileSync(ipcpath, 'utf8')).toBe('precious')
  })

  test('a path that is too long is an error if it was asked for, and a warning if not', async () => {
    const long = join(temporaryFolder(), 'd'.repeat(110))
    await expect(nodeForTest({ settings: { ipcpath: long } })).rejects.toThrow(/longer than \d+ bytes.*--ipcpath/)
    const { lines } = await nodeForTest({ datadir: long })
    expect(lines).toContainEqual(expect.objectContaining({ level: 'warn', message: 'Running without IPC' }))
  })
})

describe('the authenticated port', () => {
  const SECRET = 'ab'.repeat(32)
  const plugins = [
    { name: 'guarded', start: ({ rpc }) => rpc.add('engine_ping', () => 'pong', { authenticated: true }) },
  ]
  const PING = requestText('engine_ping')

  function bearer(claims, { secret = SECRET, alg = 'HS256' } = {}) {
    const signed = [{ alg, typ: 'JWT' }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    const mac = createHmac('sha256', Buffer.from(secret, 'hex')).update(signed.join('.')).digest('base64url')
    return { authorization: `Bearer ${signed.join('.')}.${alg === 'none' ? '' : mac}` }
  }

  async function guardedNode(secretFile, settings = {}) {
    const clock = new SimulatedClock()
    const node = await servingNode(
      { 'authrpc.port': 0, 'authrpc.jwtsecret': secretFile, ...settings },
      { plugins, clock },
    )
    return { ...node.urls, iat: clock.now() / 1000 }
  }

  test('takes only a fresh token signed with the secret, over HTTP and WebSocket', async () => {
    const { authrpc, http, iat } = await guardedNode(temporaryFile(SECRET), { 'http.api': 'engine' })
    for (const drift of [-60, 60])
      expect((await post(authrpc, PING, bearer({ iat: iat + drift }))).json.result).toBe('pong')
    const refused = [
      {},
      bearer({}),
      bearer({ iat: iat - 61 }),
      bearer({ iat: iat + 61 }),
      bearer({ iat, exp: iat - 1 }),
      bearer({ iat }, { alg: 'none' }),
      bearer({ iat }, { secret: 'cd'.repeat(32) }),
    ]
    for (const headers of refused) expect((await post(authrpc, PING, headers)).status).toBe(401)
    expect((await post(authrpc, requestText('admin_peers'), bearer({ iat }))).json.error.code).toBe(-32601)
    expect((await post(http, PING, bearer({ iat }))).json.error.code).toBe(-32601)
    await expect(openWebSocket(authrpc)).rejects.toThrow('401')
    expect((await (await openWebSocket(authrpc, bearer({ iat }))).ask('engine_ping')).result).toBe('pong')
  })

  test('reads a secret with 0x or a final newline, however it was saved, and requires 32 bytes', async () => {
    for (const save of Object.values(SAVED_FORMS)) {
      const { authrpc, iat } = await guardedNode(temporaryFile(save(`0x${SECRET}\n`)))
      expect((await post(authrpc, PING, bearer({ iat }))).json.result).toBe('pong')
    }
    await expect(guardedNode(temporaryFile(SECRET.slice(2)))).rejects.toThrow('must hold 64 hex digits')
  })

  test('makes a private secret if there is none, and stays shut on a chain that cannot merge', async () => {
    const datadir = temporaryFolder()
    const merged = await nodeForTest({
      datadir,
      maker: new ChainMaker({ engine: 'beacon' }),
      settings: { 'authrpc.port': 0 },
    })
    const path = join(datadir, 'jwtsecret')
    expect(statSync(path).mode & 0o777).toBe(0o600)
    const token = bearer({ iat: Math.floor(Date.now() / 1000) }, { secret: readFileSync(path, 'utf8').slice(2) })
    expect((await post((await merged.call('rpc_endpoints')).authrpc, CHAIN_ID, token)).json.result).toBe('0x539')

    const clique = await nodeForTest({ datadir: temporaryFolder() })
    expect((await clique.call('rpc_endpoints')).authrpc).toBeUndefined()
  })
})
