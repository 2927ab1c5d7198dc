// A plugin behaves the same under `testPlugin` as in a real node, and in either placement.
import { once } from 'node:events'
import { connect } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { RpcEndpoints } from '../../src/plugins/transports/service.ts'
import { eventually, testPlugin } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const oddities = (isolated) => ({ module: 'test/plugin/fixtures/oddities.ts', isolated })
const requestOf = (method, params) => JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })

async function harnessFor(plugin, options) {
  const harness = await testPlugin(plugin, options)
  onTestFinished(() => harness.stop())
  return harness
}

/** The plugin under the harness, and a way to call it there and over each transport, which gives the replies. */
async function servedEverywhere(isolated) {
  const ipcpath = join(temporaryFolder(), 'odd.ipc')
  const servers = { http: true, 'http.port': 0, 'http.api': ['odd'], ws: true, 'ws.port': 0, 'ws.api': ['odd'] }
  const harness = await harnessFor(oddities(isolated), { settings: { ...servers, ipcpath } })
  const { http, ws } = harness.node.parts.services.get(RpcEndpoints)
  const [socket, ipc] = [new WebSocket(ws), connect(ipcpath)]
  onTestFinished(() => void [socket.terminate(), ipc.destroy()])
  const lines = createInterface({ input: ipc })
  await once(socket, 'open')
  const headers = { 'content-type': 'application/json' }
  const senders = [
    async (body) => (await fetch(http, { method: 'POST', headers, body })).text(),
    async (body) => (await Promise.all([once(socket, 'message'), socket.send(body)]))[0][0],
    async (body) => (await Promise.all([once(lines, 'line'), ipc.write(body)]))[0][0],
  ]
  async function replies(method, ...params) {
    const fromHarness = await harness.request(method, ...params).then(
      (result) => ({ result }),
      ({ code, message, data }) => ({ error: { code, message, data } }),
    )
    const texts = await Promise.all(senders.map((send) => send(requestOf(method, params))))
    return [{ jsonrpc: '2.0', id: 1, ...fromHarness }, ...texts.map((text) => JSON.parse(text))]
  }
  return { harness, replies, socket }
}

const fourTimes = (outcome) => Array(4).fill({ jsonrpc: '2.0', id: 1, ...outcome })

describe.each([false, true])('with isolated: %s', (isolated) => {
  test('the harness, HTTP, WebSocket and IPC give the same JSON, with a bigint as a quantity', async () => {
    const { harness, replies, socket } = await servedEverywhere(isolated)
    const bigints = { small: '0x0', list: ['0x10000000000000000', '-0x5'] }
    expect(await replies('odd_result', 'bigints')).toEqual(fourTimes({ result: bigints }))
    const instance = { amount: '1 ether', when: '1970-01-01T00:00:00.000Z' }
    expect(await replies('odd_result', 'instance')).toEqual(fourTimes({ result: instance }))
    const refusal = { code: -32042, message: 'too much', data: { limit: '0x10' } }
    expect(await replies('odd_refuse')).toEqual(fourTimes({ error: refusal }))
    const notJson = { code: -32000, message: expect.stringMatching(/"inside" is a Map/) }
    expect(await replies('odd_result', 'map')).toEqual(fourTimes({ error: notJson }))
    expect(await harness.request('odd_typeOf', 5n)).toBe('string')

    const messages = []
    socket.on('message', (text) => messages.push(JSON.parse(text)))
    socket.send(requestOf('odd_subscribe', ['amounts']))
    await eventually(() => messages.length === 2)
    expect(messages[1].params.result).toEqual({ amount: '0xff' })
  })

  test('a caller in the process gets bigints and errors as they are, and odd values fail no plugin', async () => {
    const node = await nodeForTest({ plugins: [oddities(isolated)] })
    expect(await node.call('odd_result', 'bigints')).toEqual({ small: 0n, list: [2n ** 64n, -5n] })
    expect(await node.call('odd_isRpcError')).toBe(true)
    await node.call('odd_log')
    expect(node.lines.at(-1).message).toBe('Odd')
    const proxied = await node.call('odd_result', 'proxy').catch(({ message }) => message)
    expect(proxied).toEqual(isolated ? expect.stringMatching(/only plain data/) : { a: 1 })
    expect(node.plugin('oddities')).toMatchObject({ status: 'STARTED', restarts: 0 })
  })

  test('a subscriber gets every notification, or an error', async () => {
    const node = await nodeForTest({ plugins: [oddities(isolated)] })
    const indexes = []
    node.on('message', ({ data }) => indexes.push(data.result[0]))
    const subscribed = node.call('odd_subscribe', 'flood')
    if (isolated) return expect(subscribed).rejects.toThrow(/not keeping up/)
    await eventually(() => indexes.includes(39))
    expect(indexes).toEqual([...Array(40).keys()])
  })
})

test('a write inside another is undone if it throws', async () => {
  const node = await nodeForTest({ plugins: [oddities(false)] })
  expect(await node.call('odd_nestedWrite')).toEqual([['kept', 1]])
})

test('the harness checks metrics, as a node with --metrics does', async () => {
  const harness = await harnessFor(oddities(false))
  await expect(harness.request('odd_measure')).rejects.toThrow(/metric name/)
})

test('the harness runs jobs in threads, which load TypeScript as the node does', async () => {
  const harness = await harnessFor(oddities(false))
  expect(await harness.request('odd_thread')).toBeGreaterThan(0)
})

test("the node keeps the harness's settings while the plugin is down", async () => {
  const settings = { 'history.state': 4, 'recorder.changes': true }
  const harness = await harnessFor('test/plugin/fixtures/recorder.js', { settings })
  await harness.restart(() => harness.commit(10))
  await expect(harness.caughtUp()).rejects.toThrow(/blocks 1 to 6/)
})

test('the harness waits for a follower that a reorg takes below its first block', async () => {
  const seen = []
  const late = await harnessFor({
    name: 'late',
    startWhen: { block: 3 },
    start: ({ follow }) => follow({ from: 'latest', commit: ({ applied }) => void seen.push(...applied) }),
  })
  await late.commit(3)
  await late.caughtUp()
  await late.reorg(2, 2)
  await late.caughtUp()
  expect(seen.map(({ header }) => header.number)).toEqual([2, 3])
})
