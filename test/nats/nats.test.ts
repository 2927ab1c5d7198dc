import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { jetstreamManager, type StoredMsg } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import { expect, onTestFinished, test } from 'vitest'
import { destinationOf } from '../../src/plugins/nats/destination.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { ChainMaker, eventually } from '../../src/testing/index.ts'
import { example, runExample } from '../support/manual.ts'
import { keelson, LOOPBACK_FLAGS, nodeForTest, spawnKeelson } from '../support/node.ts'
import { findProgram, testNeeding } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'

const SERVER = findProgram('nats-server')
const natsTest = testNeeding('nats-server', SERVER)
const LOGIN = { user: 'ann', pass: 'p@ss/word' }

async function startBroker() {
  const folder = temporaryFolder()
  let port = '-1'
  let child: ChildProcess
  const broker = {
    async start() {
      const login = ['--user', LOGIN.user, '--pass', LOGIN.pass]
      child = spawn(SERVER, ['--jetstream', '--store_dir', folder, '--addr', '127.0.0.1', '--port', port, ...login])
      let log = ''
      child.stderr.on('data', (data) => (log += data))
      await eventually(() => log.includes('Server is ready'))
      port = /client connections on 127.0.0.1:(\d+)/.exec(log)[1]
    },
    async kill() {
      if (child.kill('SIGKILL')) await once(child, 'close')
    },
    url: () => `nats://${LOGIN.user}:${encodeURIComponent(LOGIN.pass)}@127.0.0.1:${port}`,
    async use(work) {
      const connection = await connect({ servers: `127.0.0.1:${port}`, ...LOGIN, reconnect: false })
      return work(await jetstreamManager(connection)).finally(() => connection.close())
    },
    /** Waits for the stream to end with the whole of this block, then reads it all through a consumer. */
    readUpTo: ({ hash }) =>
      broker.use(async (manager) => {
        let last: StoredMsg | null | undefined
        await eventually(async () => {
          const query = { last_by_subj: 'keelson.applied.block' }
          last = await manager.streams.getMessage('KEELSON', query).catch(() => undefined)
          return last?.header.get('Keelson-Hash') === toHex(hash) && last.header.get('Keelson-Remaining') === '0'
        })
        const messages = []
        for await (const message of await (await manager.jetstream().consumers.get('KEELSON')).consume()) {
          messages.push(message)
          if (message.seq === last.seq) break
        }
        return messages
      }),
  }
  onTestFinished(broker.kill)
  await broker.start()
  return broker
}

/** What a consumer does. It fails at any gap, duplicate or message out of order. */
function rebuild(messages) {
  const chain = []
  const steps = []
  let pending = {}
  let parts = []
  for (const { subject, headers, data } of messages) {
    const [, action, topic] = subject.split('.')
    const [part, count] = headers.get('Keelson-Part').split('/').map(Number)
    expect(parts.push(data)).toBe(part)
    if (part < count) continue
    expect(pending).not.toHaveProperty(topic)
    pending[topic] = JSON.parse(Buffer.concat(parts).toString())
    parts = []
    if (topic !== 'block') continue
    const { block, receipts = [], logs = [] } = pending
    pending = {}
    steps.push(`${action} ${Number(block.number)}`)
    if (action === 'reverted') {
      const undone = chain.pop()
      expect({ block, receipts, logs }).toEqual({
        ...undone,
        logs: undone.logs.map((log) => ({ ...log, removed: true })),
      })
    } else {
      if (chain.length > 0) expect(block.parentHash).toBe(chain.at(-1).block.hash)
      chain.push({ block, receipts, logs })
    }
  }
  return { chain, steps }
}

/** The canonical chain, as JSON-RPC gives it, less the one field that is no part of a block. */
async function chainOf(node, first = 0) {
  const chain = []
  for (let number = first; number <= node.chain.head().number; number++) {
    const { totalDifficulty: _, ...block } = await node.call('eth_getBlockByNumber', `0x${number.toString(16)}`, true)
    const receipts = await node.call('eth_getBlockReceipts', block.hash)
    chain.push({ block, receipts, logs: await node.call('eth_getLogs', { blockHash: block.hash }) })
  }
  return JSON.parse(JSON.stringify(chain))
}

natsTest('a consumer rebuilds the chain after a reorg, a killed node and a restarted broker', async () => {
  const broker = await startBroker()
  const maker = new ChainMaker({ seed: 5 })
  const source = await nodeForTest({ maker })
  const grow = (count, depth = 0) =>
    source.importBlocks(
      maker.extend(count, { transactions: 2, parent: maker.reader.header(maker.head.number - depth) }),
    )
  const datadir = temporaryFolder()
  writeFileSync(join(datadir, 'genesis.json'), JSON.stringify(genesisToJson(maker.genesis)))
  await keelson('--datadir', datadir, 'init', join(datadir, 'genesis.json'))
  const flags = ['--datadir', datadir, '--nothreads', '--syncmode', 'full', '--staticnodes', source.enode]
  const startNode = () => spawnKeelson([...flags, ...LOOPBACK_FLAGS, '--nats.url', broker.url()])

  // It is killed at the first sign of its publishing, long before its cursor can commit.
  await grow(60)
  const first = startNode()
  await broker.use((manager) =>
    eventually(async () => (await manager.streams.info('KEELSON').catch(() => undefined))?.state.last_seq > 5),
  )
  first.child.kill('SIGKILL')
  await first.finished
  await grow(62, 60)
  const second = startNode()
  await broker.readUpTo(maker.head)

  await broker.kill()
  await grow(5, 3)
  source.parts.eth.announceHead()
  await second.logged(/Cannot publish to NATS/)
  await broker.start()

  const { chain, steps } = rebuild(await broker.readUpTo(maker.head))
  expect(chain).toEqual(await chainOf(source))
  expect(chain.flatMap(({ logs }) => logs).length).toBeGreaterThan(10)
  expect(steps).toEqual(expect.arrayContaining(['reverted 1', 'reverted 62']))
  expect(second.output.stderr).not.toMatch(/p(@|%40)ss/)
})

natsTest('a block that was cut short and then left the chain is finished, and reverted', async () => {
  const broker = await startBroker()
  // LOG0 of 600,000 bytes, whose JSON is too large for one message.
  const shouter = {
    address: Buffer.alloc(20, 7),
    code: Buffer.from('620927c05fa0', 'hex'),
    balance: 0n,
    nonce: 1n,
    storage: [],
  }
  const maker = new ChainMaker({ alloc: [shouter] })
  const datadir = temporaryFolder()
  const settings = { 'nats.url': broker.url(), 'nats.from': 1 }
  const limit = (changes) => broker.use((manager) => manager.streams.update('KEELSON', changes))
  const config = { name: 'KEELSON', subjects: ['keelson.>'], max_msgs: 3, discard: 'new' }
  await broker.use((manager) => manager.streams.add(config))

  const first = await nodeForTest({ maker, datadir, settings })
  await first.importBlocks(
    maker.extend(1, { fill: (block) => block.send({ to: shouter.address, gasLimit: 9_000_000n }) }),
  )
  await eventually(() => first.lines.some(({ message }) => message === 'Cannot publish to NATS'))
  await first.plugins.stop('nats')
  await first.importBlocks(maker.extend(2, { parent: maker.reader.genesis, transactions: 1 }))
  await first.stop()

  await limit({ max_msgs: -1 })
  const second = await nodeForTest({ maker, datadir, settings })
  const messages = await broker.readUpTo(maker.head)
  expect(messages.slice(0, 5).map(({ headers }) => headers.get('Keelson-Part'))).toEqual([
    '1/2',
    '2/2',
    '1/2',
    '2/2',
    '1/1',
  ])
  expect(rebuild(messages)).toEqual({
    steps: ['applied 1', 'reverted 1', 'applied 1', 'applied 2'],
    chain: await chainOf(second, 1),
  })

  // With every message gone, the node's own record says where the stream stood.
  await eventually(() => second.plugin('nats').following.default.next === 3)
  await second.stop()
  await broker.use((manager) => manager.streams.purge('KEELSON'))
  const third = await nodeForTest({ maker, datadir, settings })
  await third.importBlocks(maker.extend(1))
  expect(rebuild(await broker.readUpTo(maker.head)).steps).toEqual(['applied 3'])

  await broker.use((manager) => manager.streams.delete('KEELSON'))
  await third.importBlocks(maker.extend(1))
  expect(rebuild(await broker.readUpTo(maker.head)).chain).toEqual(await chainOf(third, 1))
})

natsTest('a stream keeps its first block when --nats.from changes, and so has no gap', async () => {
  const broker = await startBroker()
  const maker = new ChainMaker()
  const datadir = temporaryFolder()
  const runFrom = (from) => nodeForTest({ maker, datadir, settings: { 'nats.url': broker.url(), 'nats.from': from } })
  const first = await runFrom(1)
  await first.importBlocks(maker.extend(3))
  await broker.readUpTo(maker.head)
  await first.stop()

  const second = await runFrom(5)
  await second.importBlocks(maker.extend(5, { parent: maker.reader.header(1), transactions: 1 }))
  expect(rebuild(await broker.readUpTo(maker.head)).chain).toEqual(await chainOf(second, 1))
})

natsTest("the manual's consumer follows a reorg", async () => {
  const broker = await startBroker()
  const node = await nodeForTest({ settings: { 'nats.url': broker.url() } })
  const { maker } = node
  const [first] = maker.extend(1)
  await node.importBlocks([first, ...maker.extend(1)])
  await broker.readUpTo(maker.head)
  const fork = maker.extend(2, { parent: first.header })
  await node.importBlocks(fork)
  const connection = await connect({ servers: new URL(broker.url()).host, ...LOGIN })
  onTestFinished(() => connection.close())
  const code = example('docs/nats.md', 'consume()')
    .replace(/await connect\(.*?\)/, 'connection')
    .replace('else chain.pop()', '$&\nif (chain.length === 4) break')
  const hashes = await runExample(code, { connection }, 'chain.slice(1).map(({ hash }) => hash)')
  expect(hashes).toEqual([first, ...fork].map(({ header }) => toHex(header.hash)))
})

natsTest('two nodes share a stream without duplicates, and a node of another chain is refused', async () => {
  const broker = await startBroker()
  const maker = new ChainMaker()
  const settings = { 'nats.url': broker.url() }
  const nodes = [await nodeForTest({ maker, settings }), await nodeForTest({ maker, settings })]
  const blocks = maker.extend(20, { transactions: 1 })
  await Promise.all(nodes.map((node) => node.importBlocks(blocks)))
  const { steps } = rebuild(await broker.readUpTo(maker.head))
  expect(steps).toEqual(Array.from({ length: 21 }, (_, number) => `applied ${number}`))

  const stranger = await nodeForTest({ maker: new ChainMaker({ seed: 9 }), settings })
  await stranger.importBlocks(stranger.maker.extend(21))
  await eventually(() => stranger.plugin('nats').status === 'STOPPED')
  expect(stranger.plugin('nats').error).toContain('that this node has never had')
})

test('it is off by default, and its settings are checked', async () => {
  expect((await nodeForTest()).plugin('nats').status).toBe('READY')
  const read = (url, stream = 'S') => destinationOf({ 'nats.url': url, 'nats.stream': stream, 'nats.subject': 'a.b' })
  expect(read('tls://t0ken@a:1, b:2')).toMatchObject({
    servers: ['a:1', 'b:2'],
    login: { token: 't0ken' },
    requiresTls: true,
  })
  for (const url of ['http://a', 'nats://', 'nats://u:%zz@a']) expect(() => read(url)).toThrow('--nats.url must be')
  expect(() => read('a', 'two words')).toThrow('--nats.stream')
})
