import { describe, expect, test } from 'vitest'
import { HUNG_AFTER_MS } from '../../src/plugin/host/isolated-run.ts'
import { FIRST_RESTART_DELAY_MS } from '../../src/plugin/host/slot.ts'
import { defineEvent, defineRequest, SubmitTransaction } from '../../src/plugin/index.ts'
import { eventually, SimulatedClock } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

const puppet = (isolated) => ({ module: 'test/plugin/fixtures/puppet.js', isolated })
const isAlive = (pid) => {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

describe.each([false, true])('with isolated: %s', (isolated) => {
  test('a plugin has its settings, the chain, RPC, a log and metrics', async () => {
    const node = await nodeForTest({ plugins: [puppet(isolated)], settings: { 'puppet.greeting': 'hi' } })
    const state = () => node.call('puppet_state')
    const { pid, transport } = await state()
    expect([pid !== process.pid, transport, await node.call('puppet_greet')]).toEqual([isolated, 'in-process', 'hi'])
    await expect(node.call('puppet_revert')).rejects.toMatchObject({ code: 3, data: '0xdead' })
    const reached = await node.call('puppet_reachIn').catch(({ message }) => message)
    expect(reached).toMatch(isolated ? /only for plugins in the node's process/ : /^Keelson\//)

    await node.importBlocks(node.maker.extend(3))
    expect((await state()).heard).toEqual(['head 3, and I read 3'])

    const messages = []
    node.on('message', ({ data }) => messages.push(data.result))
    const subscription = await node.call('puppet_subscribe', 'count', 3)
    await eventually(() => messages.length === 3)
    await node.call('puppet_unsubscribe', subscription)
    expect([messages, (await state()).subscribers]).toEqual([[1, 2, 3], 0])

    await node.call('puppet_report')
    expect(node.lines.at(-1)).toMatchObject({ message: 'Tangled', fields: { plugin: 'puppet', part: 'strings' } })
    expect(await node.parts.metrics.text()).toContain('keelson_puppet_knots_total 2')

    await node.stop()
    expect(isAlive(pid)).toBe(!isolated)
  })

  test('events and requests go both ways', async () => {
    const node = await nodeForTest({ plugins: [puppet(isolated)] })
    const rich = { big: 2n ** 200n, bytes: Buffer.of(1, 2), map: new Map([[1, 'one']]) }
    const echoed = await node.bus.request(defineRequest('puppet.echo'), rich)
    expect([echoed, Buffer.isBuffer(echoed.bytes)]).toEqual([rich, true])
    await expect(node.bus.request(defineRequest('puppet.refuse'))).rejects.toMatchObject({ code: 'NO_WAY' })

    const stall = defineRequest('puppet.stall')
    await expect(node.bus.request(stall, 0, { timeoutMs: 1 })).rejects.toMatchObject({ code: 'TIMEOUT' })
    const controller = new AbortController()
    const cancelled = node.bus.request(stall, 0, { signal: controller.signal })
    controller.abort(new Error('never mind'))
    await expect(cancelled).rejects.toThrow('never mind')
    expect((await node.call('puppet_state')).cancelled).toBe(2)

    await expect(node.call('puppet_ask', 'test.double', 4)).rejects.toThrow(/no running plugin answers "test.double"/)
    node.bus.answer(defineRequest('test.double'), (value) => 2 * value)
    expect(await node.call('puppet_ask', 'test.double', 4)).toBe(8)

    const heard = []
    node.bus.on(defineEvent('test.word'), (word) => heard.push(word))
    await node.call('puppet_listen', 'test.word')
    await node.call('puppet_emit', 'test.word', 'a', 'b')
    node.bus.emit(defineEvent('test.word'), 'c')
    await eventually(async () => (await node.call('puppet_state')).heard.length >= 3)
    expect([heard, (await node.call('puppet_state')).heard]).toEqual([[...'abc'], [...'abc']])
    expect(() => node.bus.emit(defineEvent('test.word'), { run() {} })).toThrow(/only plain data/)
  })
})

test('an isolated plugin submits transactions to whatever answers for the pool', async () => {
  const node = await nodeForTest({ plugins: [puppet(true)] })
  if (node.plugin('txpool')) await node.plugins.stop('txpool')
  node.bus.answer(SubmitTransaction, (raw) => Buffer.from(raw).reverse())
  expect(await node.call('puppet_submit', '0102')).toBe('0201')
})

test('two isolated plugins talk to each other, and one starts itself', async () => {
  const node = await nodeForTest({ plugins: [puppet(true), 'test/plugin/fixtures/twin.js'] })
  expect(node.plugin('twin').status).toBe('READY')
  await node.call('puppet_emit', 'twin.wake', null)
  await eventually(() => node.plugin('twin').status === 'STARTED')
  await node.call('puppet_listen', 'twin.pong')
  await node.call('puppet_emit', 'twin.ping', 42)
  await eventually(async () => (await node.call('puppet_state')).heard.includes(42))
  expect(node.lines.filter(({ level }) => level === 'error')).toEqual([])
})

test('an isolated plugin that exits, throws or hangs is named, and restarts with back-off and its store', async () => {
  const clock = new SimulatedClock()
  const node = await nodeForTest({ plugins: [puppet(true)], clock })
  await node.call('puppet_remember', 'colour', 'red')

  async function expectRestart(reason, restartInMs) {
    const { pid } = node.plugin('puppet')
    await reason.cause()
    await eventually(() => node.plugin('puppet').status === 'STOPPED')
    expect(node.plugin('puppet').error).toMatch(reason.error)
    const failure = node.lines.findLast(({ level }) => level === 'error')
    expect(failure).toMatchObject({ message: 'Plugin failed', fields: { plugin: 'puppet', restartInMs } })
    await expect(node.call('puppet_state')).rejects.toMatchObject({ code: -32601 })
    await eventually(() => !isAlive(pid))
    await clock.advance(restartInMs - 1)
    expect(node.plugin('puppet').status).toBe('STOPPED')
    await clock.advance(1)
    await eventually(() => node.plugin('puppet').status === 'STARTED')
    expect(await node.call('puppet_recall', 'colour')).toBe('red')
  }

  const exit = () => expect(node.call('puppet_exit')).rejects.toThrow(/exited with code 7/)
  await expectRestart({ cause: exit, error: /exited with code 7/ }, FIRST_RESTART_DELAY_MS)
  await expectRestart({ cause: () => node.call('puppet_throw'), error: /strings cut/ }, 2 * FIRST_RESTART_DELAY_MS)

  async function hang() {
    await node.call('puppet_listen', 'test.flood')
    const spinning = node.call('puppet_spin').catch(({ message }) => message)
    const megabyte = Buffer.alloc(2 ** 20)
    for (let i = 0; i < 100; i++) node.bus.emit(defineEvent('test.flood'), megabyte)
    expect(node.lines.at(-1).message).toMatch(/oldest were dropped/)
    expect(await node.call('net_peerCount')).toBe('0x0')
    await clock.until(() => node.plugin('puppet').status === 'STOPPED', 2 * HUNG_AFTER_MS)
    expect(await spinning).toMatch(/not answered/)
  }
  await expectRestart({ cause: hang, error: /not answered for 30 s/ }, 4 * FIRST_RESTART_DELAY_MS)
  expect(node.plugin('puppet').restarts).toBe(3)
})
