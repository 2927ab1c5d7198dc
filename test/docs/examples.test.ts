import { readdirSync, readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { readConfigFile, settingsOfConfig } from '../../src/cli/config-file.ts'
import { executeCall } from '../../src/execution/call.ts'
import { createNode } from '../../src/index.ts'
import { parseRecord, readEntry } from '../../src/p2p/discovery/record.ts'
import { collectFlags } from '../../src/plugin/host/settings.ts'
import { defineEvent, defineRequest, toHex } from '../../src/plugin/index.ts'
import { BUILT_IN_PLUGINS } from '../../src/plugins/index.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { ChainMaker, SimulatedClock, SimulatedNetwork } from '../../src/testing/index.ts'
import { holders, KEYS_ON } from '../accountkey/support.ts'
import { CONTRACT, contract, SENDER, worldOf } from '../support/evm.ts'
import { ADDER, lightWorld, scribeTransaction, word } from '../support/light.ts'
import { blocksOf, commandsIn, example, PAGES, runExample } from '../support/manual.ts'
import { keelson, nodeForTest, spawnKeelson } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

/** A template with made-up data. */
const NOT_RUNNABLE = ['docs/conformance.md']

test('every JavaScript example is run by a test, or is a file in examples/', () => {
  const read = (folder) =>
    readdirSync(folder, { recursive: true }).flatMap((name) =>
      /\.[jt]s$/.test(name) ? readFileSync(`${folder}/${name}`, 'utf8') : [],
    )
  const claims = [
    ...read('test')
      .join()
      .matchAll(/example\('([\w/.-]+)', '(.+?)'\)/g),
  ]
  const files = read('examples')
  const isRun = ({ page, code }) => claims.some(([, named, text]) => named === page && code.includes(text))
  const scripts = PAGES.flatMap(blocksOf).filter(({ language }) => language === 'js' || language === 'ts')
  const left = scripts.filter((block) => !isRun(block) && !files.includes(block.code))
  expect(left.map(({ page }) => page)).toEqual(NOT_RUNNABLE)
})

test('the README and the quick start embed a chain for development', async () => {
  const printed = []
  await runExample(example('README.md', 'createNode'), { console: { log: (text) => printed.push(text) } })
  expect(printed).toEqual(['0x539'])
  expect(await runExample(example('docs/quick-start.md', 'createNode'), {}, 'hash')).toMatch(/^0x[0-9a-f]{64}$/)
})

test('the console sends a transaction, from the command line and from its prompt', async () => {
  const node = await createNode({ settings: { dev: true, http: true, 'http.port': 0, verbosity: 0 } })
  onTestFinished(() => node.stop())
  await node.start()
  const { http } = await node.request({ method: 'rpc_endpoints' })
  const transcript = example('docs/console.md', '> eth').split('\n')
  const prompt = spawnKeelson(['attach', http])
  prompt.child.stdin.end(transcript.flatMap((line) => (line.startsWith('> ') ? line.slice(2) : [])).join('\n'))
  expect(await prompt.finished).toMatchObject({ code: 0, stdout: expect.stringMatching(/1000000.*success/s) })

  const [[, ...args]] = commandsIn(example('docs/quick-start.md', 'attach').replace('http://127.0.0.1:8545', http))
  const hash = JSON.parse((await keelson(...args)).stdout)
  expect(await node.request({ method: 'eth_getTransactionByHash', params: [hash] })).toMatchObject({ value: '0x1' })
})

test("the library opens the manual's genesis file, and simulates a network", async () => {
  const genesis = temporaryFile(example('docs/genesis.md', 'alloc'))
  const code = example('docs/library.md', 'createNode').replace("'genesis.json'", 'genesis')
  expect(await runExample(code, { datadir: temporaryFolder(), genesis }, 'number')).toBe('0x0')
  const heads = '[ann, bob].map(({ chain }) => chain.head().number)'
  const simulated = example('docs/library.md', 'Simulation').replace('await simulation.stop()', '')
  expect(await runExample(`${simulated}\nconst heads = ${heads}; await simulation.stop()`, {}, 'heads')).toEqual([
    20, 20,
  ])
})

test('the config file is read', async () => {
  const file = await readConfigFile(temporaryFile(example('docs/cli.md', '[http]')))
  const { values } = settingsOfConfig(file, collectFlags(BUILT_IN_PLUGINS), 'refuse')
  expect(values).toMatchObject({ maxpeers: 25, http: true, plugin: ['./indexer.ts'] })
})

test('a plugin adds a command', async () => {
  const { commands } = await runExample(example('docs/plugins.md', 'commands:'))
  const { chain } = await nodeForTest()
  const written = []
  await commands[0].run({ openChain: async () => ({ reader: chain }), stdout: { write: (text) => written.push(text) } })
  expect(written).toEqual(['0\n'])
})

test('a plugin uses the bus, hears of blocks and transactions, and has a subprotocol', async () => {
  const world = lightWorld({ blocks: 1, transactions: 0 })
  const [ann, bob] = [await world.addFull(), await world.addFull()]
  const logged = []
  const log = { info: (message) => logged.push(message) }
  const { signal } = new AbortController()
  const onBus = example('docs/plugins.md', 'defineEvent').replace('await bus', 'const doubled = await bus')
  expect(await runExample(onBus, { bus: bob.bus, log, signal, defineEvent, defineRequest }, 'doubled')).toBe(42)

  const watching = example('docs/gossip.md', 'BlockArrived').replace(/\/\/.*/, 'log.info(via)')
  await runExample(watching, { context: bob, log })
  await runExample(example('docs/networking.md', 'network.register'), { ...bob.parts, log })
  const message = ({ payload }) => log.info(`echo ${toHex(payload)}`)
  ann.parts.network.register({
    name: 'echo',
    versions: () => [{ version: 1, messageCount: 2 }],
    open: (channel) => channel.send(0, Buffer.of(0xc0)).then(() => ({ message })),
  })
  await world.simulation.connect(ann, bob)
  const [peer] = ann.parts.eth.peers()
  await peer.sendTransactions([scribeTransaction(world.maker, world.maker.accounts[0], 0).raw])
  const [block] = world.maker.extend(1)
  await peer.sendNewBlock(block.raw, 100n)
  await world.reached(bob)
  expect(logged).toEqual(expect.arrayContaining(['Greeted', 'echo 0xc0', 'Heard of transactions', 'push']))
})

test("a light client's plugin reads proven state", async () => {
  const world = lightWorld({ blocks: 1 })
  const contexts = []
  const plugin = { name: 'spy', start: (context) => contexts.push(context) }
  await world.reached(await world.addLight([await world.addServer()], {}, { plugins: [plugin] }))
  const code = `return async () => {\n${example('docs/light.md', 'readOne')}\nreturn slots }`
  const read = await runExample(code, { context: contexts[0], address: ADDER.address, slot: word(1) })
  expect(await world.clock.settle(read())).toMatchObject([{ value: word(100) }])
})

test("a plugin adds to the node's record", async () => {
  const node = await lightWorld({ blocks: 0 }).addFull()
  await runExample(example('docs/discovery.md', 'setRecordEntry'), { context: { node: node.parts } })
  const record = parseRecord((await node.call('admin_nodeInfo')).enr)
  expect(readEntry(record, 'role', (reader) => reader.bytes().toString())).toBe('indexer')
})

test('a simulated host is cut off', async () => {
  const given = { SimulatedClock, SimulatedNetwork, createNode, genesis: new ChainMaker().genesis }
  const { node, clock } = await runExample(example('docs/networking.md', 'partition'), given, '{ node, clock }')
  await node.stop()
  expect(clock.monotonic()).toBe(60_000)
})

test('a tracer sums the gas of each opcode', async () => {
  const world = worldOf({ alloc: [contract(CONTRACT, 1, 2, 'ADD')] })
  const fields = { ...BLANK_TRANSACTION, to: CONTRACT, gasLimit: 100_000n }
  const given = { ...world, executeCall, fields, sender: SENDER }
  const gas = await runExample(example('docs/execution.md', 'gasByOpcode'), given, 'gasByOpcode')
  expect([gas.get(0x60), gas.get(0x01)]).toEqual([6n, 3n])
})

test('a node takes the multisig key that the library signs', async () => {
  const node = await nodeForTest({ maker: new ChainMaker(KEYS_ON) })
  const [{ address: from, key: currentKey }] = node.maker.accounts
  const given = { from, currentKey, privateKeys: holders.slice(0, 3).map(({ key }) => key) }
  const { raw, hash } = await runExample(example('docs/account-keys.md', 'keelson/accountkey'), given, '{ raw, hash }')
  expect(await node.call('klay_sendRawTransaction', toHex(raw))).toBe(toHex(hash))
})
