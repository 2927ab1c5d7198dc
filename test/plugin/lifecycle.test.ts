import { expect, onTestFinished, test } from 'vitest'
import { createNode } from '../../src/index.ts'
import { START_TIMEOUT_MS, STOP_TIMEOUT_MS } from '../../src/plugin/host/slot.ts'
import { defineEvent, defineService, PluginStarted, PluginStopped, Reorg } from '../../src/plugin/index.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, recordingLog, SimulatedClock, Simulation } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

const never = () => new Promise(() => {})

/** A node that has not started. */
async function openNode(plugins, options = {}) {
  const lines = []
  const settings = { addr: '127.0.0.1', nodiscover: true, ...options.settings }
  const { genesis } = new ChainMaker()
  const node = await createNode({ genesis, plugins, log: recordingLog(lines), ...options, settings })
  onTestFinished(() => node.stop())
  return Object.assign(node, { lines, plugin: (name) => node.plugins.list().find((info) => info.name === name) })
}

test('a plugin goes through four states, starts once, and stops in reverse order', async () => {
  const steps = []
  const traced = (name, extra) => ({
    name,
    start: () => steps.push(`start ${name}`),
    stop: ({ signal }) => steps.push(`stop ${name}, aborted: ${signal.aborted}`),
    ...extra,
  })
  const readied = deferred()
  const node = await openNode([traced('late', { ready: readied.resolve }), traced('a'), traced('b')])
  const events = []
  node.bus.on(PluginStarted, ({ name }) => events.push(`+${name}`))
  node.bus.on(PluginStopped, ({ name }) => events.push(`-${name}`))

  expect(node.plugin('late').status).toBe('NOT_READY')
  await expect(node.plugins.start('late')).rejects.toMatchObject({ code: 'NOT_READY' })
  await node.start()
  const held = await readied.promise
  expect([node.plugin('late').status, held.status]).toEqual(['READY', 'READY'])
  await held.start()
  expect([node.plugin('late').status, held.status]).toEqual(['STARTED', 'STARTED'])
  await expect(held.start()).rejects.toMatchObject({ code: 'ALREADY_STARTED' })
  await node.stop()
  expect([node.plugin('late').status, held.status]).toEqual(['STOPPED', 'STOPPED'])
  await expect(held.start()).rejects.toMatchObject({ code: 'NOT_READY' })

  const stops = ['late', 'b', 'a'].map((name) => `stop ${name}, aborted: true`)
  expect(steps).toEqual(['start a', 'start b', 'start late', ...stops])
  expect(events.filter((event) => /^.(a|b|late)$/.test(event))).toEqual(['+a', '+b', '+late', '-late', '-b', '-a'])
})

test('a plugin can wait for a flag, a peer count, a block or another plugin', async () => {
  const flags = { on: { type: 'boolean', description: '' }, off: { type: 'boolean', description: '' } }
  const plugins = [
    { name: 'after-block', startWhen: { plugins: ['block'] } },
    { name: 'on', flags, startWhen: { flag: 'on' } },
    { name: 'off', startWhen: { flag: 'off' } },
    { name: 'peer', startWhen: { peers: 1 } },
    { name: 'block', startWhen: { block: 3 } },
  ]
  const maker = new ChainMaker()
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const node = await simulation.addNode({ plugins, settings: { on: true } })
  async function started() {
    await simulation.clock.advance(0)
    const ours = node.plugins.list().slice(-plugins.length)
    return ours.filter(({ status }) => status === 'STARTED').map(({ name }) => name)
  }
  await node.importBlocks(maker.extend(2))
  expect(await started()).toEqual(['on'])
  await node.importBlocks(maker.extend(1))
  expect(await started()).toEqual(['after-block', 'on', 'block'])
  await simulation.connect(node, await simulation.addNode())
  expect(await started()).toEqual(['after-block', 'on', 'peer', 'block'])
})

const boom = () => {
  throw new Error('boom')
}

test.each([
  ['its start', boom],
  ['a task', ({ tasks }) => tasks.spawn('work', boom)],
  ['a listener', ({ bus }) => bus.on(defineEvent('chain.head'), boom)],
  ['an asynchronous listener', ({ bus }) => bus.on(defineEvent('chain.head'), async () => boom())],
  ["a listener to one of the core's feeds", ({ node }) => node.writer.updates.subscribe(boom)],
])('a plugin that throws in %s is named, leaves nothing behind, and the node goes on', async (_, misbehave) => {
  const Thing = defineService('thing')
  let cleaned = false
  function start(context) {
    context.rpc.add('bad_method', () => 1)
    context.node.services.offer(Thing, {})
    context.node.network.register({ name: 'bad', versions: () => [], open: never })
    context.onStop(() => {
      cleaned = true
    })
    misbehave(context)
  }
  const node = await nodeForTest({ plugins: [{ name: 'bad', start }] })
  await node.importBlocks(node.maker.extend(1))
  await eventually(() => cleaned)

  expect(await node.call('admin_plugins')).toContainEqual(
    expect.objectContaining({ name: 'bad', status: 'STOPPED', error: 'boom' }),
  )
  expect(node.lines).toContainEqual(
    expect.objectContaining({ level: 'error', fields: expect.objectContaining({ plugin: 'bad' }) }),
  )
  await expect(node.call('bad_method')).rejects.toMatchObject({ code: -32601 })
  expect(node.parts.services.find(Thing)).toBeUndefined()
  expect((await node.call('admin_nodeInfo')).protocols).not.toHaveProperty('bad')
  await node.importBlocks(node.maker.extend(1))
  expect(node.chain.head().number).toBe(2)
})

test('a required plugin that fails stops the node', async () => {
  const atStart = await openNode([{ name: 'vital', required: true, start: boom }])
  await expect(atStart.start()).rejects.toThrow('the required plugin "vital" failed: boom')

  const start = ({ bus }) => bus.on(defineEvent('test.poke'), boom)
  const later = await nodeForTest({ plugins: [{ name: 'vital', required: true, start }] })
  later.bus.emit(defineEvent('test.poke'))
  expect(await later.stopped).toMatchObject({ code: 'PLUGIN_FAILED' })
  await expect(later.call('net_version')).rejects.toMatchObject({ code: 4900 })
})

test('a start or a stop that hangs is given up on at its deadline, and no timer is left', async () => {
  const clock = new SimulatedClock()
  const entered = []
  const hang = (hook) => () => entered.push(hook) && never()
  const node = await openNode(
    [
      { name: 'slow-start', start: hang('start') },
      { name: 'slow-stop', stop: hang('stop') },
    ],
    { clock },
  )
  const starting = node.start()
  await eventually(() => entered.includes('start'))
  await clock.advance(START_TIMEOUT_MS)
  await starting
  expect(node.plugin('slow-start').error).toMatch(/start\(\) took over/)

  const stopping = node.stop()
  await eventually(() => entered.includes('stop'))
  await clock.advance(STOP_TIMEOUT_MS)
  await stopping
  expect(node.lines).toContainEqual(expect.objectContaining({ message: 'Plugin did not stop in time' }))
  expect(clock.pendingTimers).toBe(0)
})

test('a node can be stopped while a plugin is starting', async () => {
  const entered = []
  const node = await openNode([
    { name: 'slow', start: () => entered.push('start') && never() },
    { name: 'next', start: boom },
  ])
  const starting = node.start()
  await eventually(() => entered.length)
  await Promise.all([node.stop(), starting])
  expect([await node.stopped, node.plugin('next').error]).toEqual([undefined, undefined])
})

test('a slow listener loses its oldest events and delays no other', async () => {
  const node = await nodeForTest()
  const Big = defineEvent('test.big')
  const [slow, quick] = [[], []]
  const { promise: gate, resolve: release } = deferred()
  node.bus.on(Big, ({ index }) => gate.then(() => slow.push(index)))
  node.bus.on(Big, ({ index }) => quick.push(index))
  const megabyte = Buffer.alloc(2 ** 20)
  for (let index = 0; index < 100; index++) {
    node.bus.emit(Big, { index, megabyte })
    await eventually(() => quick.length > index)
  }
  release()
  await eventually(() => slow.at(-1) === 99)
  expect(slow.length).toBeLessThanOrEqual(17)
  expect(slow).toEqual(slow.toSorted((a, b) => a - b))
  expect(node.lines.filter(({ message }) => /dropped/.test(message))).toHaveLength(1)
})

test('a reorg is an event', async () => {
  const node = await nodeForTest()
  const reorgs = []
  node.bus.on(Reorg, ({ reverted, applied }) =>
    reorgs.push([reverted, applied].map((ids) => ids.map((id) => id.number))),
  )
  const main = node.maker.extend(3)
  await node.importBlocks(main)
  await node.importBlocks(node.maker.extend(3, { parent: main[0].header }))
  await eventually(() => node.chain.head().number === 4 && reorgs.length > 0)
  expect(reorgs).toMatchObject([[[3, 2], expect.arrayContaining([2, 3])]])
})

test('a plugin can supply the genesis and defaults, but not overrule the user', async () => {
  const { genesis } = new ChainMaker({ chainId: 77n })
  const configure = (setup) => {
    setup.useGenesis(genesis)
    setup.setDefaults({ networkid: 5n, maxpeers: 1 })
  }
  const start = ({ rpc, settings }) => rpc.add('own_maxpeers', () => settings.maxpeers)
  const node = await openNode([{ name: 'own', configure, start }], { genesis: undefined, settings: { maxpeers: 9 } })
  await node.start()
  const answers = await Promise.all(['net_version', 'own_maxpeers'].map((method) => node.request({ method })))
  expect([node.chain.config.chainId, ...answers]).toEqual([77n, '5', 9])
})

test('plugins on two nodes talk over a subprotocol of their own', async () => {
  const received = []
  const start = ({ node }) =>
    node.network.register({
      name: 'hi',
      versions: () => [{ version: 1, messageCount: 1 }],
      open(channel) {
        channel.send(0, Buffer.of(0x2a))
        return { message: ({ payload }) => void received.push(payload[0]) }
      },
    })
  const simulation = new Simulation({ genesis: new ChainMaker().genesis })
  onTestFinished(() => simulation.stop())
  const plugins = [{ name: 'greeter', start }]
  await simulation.connect(await simulation.addNode({ plugins }), await simulation.addNode({ plugins }))
  await simulation.clock.until(() => received.length === 2)
  expect(received).toEqual([0x2a, 0x2a])
})

test.each([
  [{ name: '../escape' }, /needs a "name"/],
  [{ name: 'x', isolate: true }, /did you mean "isolated"/],
  [{ name: 'x', isolated: true }, /give the path of its module/],
  [{ name: 'x', flags: { port: { type: 'integer' } } }, /--port, which is taken/],
  [{ name: 'x', flags: { size: { type: 'number' } } }, /needs a "type" for its flag "size"/],
  [{ name: 'x', startWhen: { flag: 'absent' } }, /--absent, which nobody adds/],
  [{ name: 'info' }, /two plugins are named "info"/],
  ['./absent.ts', /no such file/],
  ['keelson-plugin-that-is-not-installed', /install the package/],
])('refuses to load %j', async (plugin, message) => {
  await expect(openNode([plugin])).rejects.toThrow(message)
})
