import { mkdirSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { BrowserProvider } from 'ethers'
import { createClient, custom } from 'viem'
import { expect, test } from 'vitest'
import { createNode } from '../../src/index.ts'
import { createLog } from '../../src/node/log.ts'
import { PeerJoined, SyncDone, SyncStarted } from '../../src/plugin/index.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { loadPreset } from '../../src/primitives/presets.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, recordingLog, SimulatedClock, Simulation } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

test('a node is a provider that viem and ethers accept', async () => {
  const node = await nodeForTest({ settings: { networkid: 99 } })
  expect(await createClient({ transport: custom(node) }).request({ method: 'net_version' })).toBe('99')
  const ethers = new BrowserProvider(node, 1337, { staticNetwork: true })
  expect(await ethers.send('web3_sha3', ['0x68656c6c6f20776f726c64'])).toBe(
    '0x47173285a8d7341e5e972fc677286384f802f8ef42a5ec5f03bbfa254cb01fad',
  )
  ethers.destroy()
  await expect(node.call('web3_sha3', '0x1')).rejects.toMatchObject({ code: -32602 })
  await expect(node.call('admin_addPeer', 'enode://nonsense')).rejects.toMatchObject({ code: -32000 })
})

test("a program's listener that throws does not stop the node", async () => {
  const node = await nodeForTest()
  const heads = []
  node.on('message', ({ data }) => {
    heads.push(data.result.number)
    throw new Error('a slip')
  })
  await node.call('eth_subscribe', 'newHeads')
  for (const count of [1, 2]) {
    await node.importBlocks(node.maker.extend(1))
    await eventually(() => heads.length === count)
  }
  expect([heads, node.plugin('eth').status]).toEqual([['0x1', '0x2'], 'STARTED'])
  expect(node.lines).toContainEqual(expect.objectContaining({ message: 'A listener for messages failed' }))
})

test('a data directory keeps the chain and a private node key, and has one node at a time', async () => {
  const datadir = temporaryFolder()
  const maker = new ChainMaker()
  const first = await nodeForTest({ datadir, maker, genesis: genesisToJson(maker.genesis), threads: true })
  await first.importBlocks(maker.extend(3, { transactions: 2 }))
  const { id } = await first.call('admin_nodeInfo')
  await expect(createNode({ datadir })).rejects.toMatchObject({ code: 'DATADIR_IN_USE' })
  await first.stop()

  const { genesis } = new ChainMaker({ seed: 'another' })
  await expect(createNode({ datadir, genesis })).rejects.toMatchObject({ code: 'GENESIS_MISMATCH' })
  await expect(createNode({ datadir, settings: { hoodi: true } })).rejects.toMatchObject({ code: 'GENESIS_MISMATCH' })
  const second = await nodeForTest({ datadir, genesis: undefined })
  expect([second.chain.head().hash, (await second.call('admin_nodeInfo')).id]).toEqual([maker.head.hash, id])
  expect(statSync(join(datadir, 'keelson/nodekey')).mode & 0o777).toBe(0o600)
})

test('a node that cannot listen says so, and frees its directory', async () => {
  const { port } = (await nodeForTest()).parts.network.listening
  const datadir = temporaryFolder()
  await expect(nodeForTest({ datadir, settings: { port } })).rejects.toMatchObject({ code: 'CANNOT_LISTEN' })
  expect(await (await nodeForTest({ datadir })).call('net_listening')).toBe(true)
})

test('a preset with a fork that Keelson lacks says so when it opens', async () => {
  const lines = []
  const node = await createNode({ settings: { sepolia: true }, log: recordingLog(lines) })
  await node.stop()
  expect(lines).toContainEqual(
    expect.objectContaining({ level: 'warn', fields: expect.objectContaining({ time: 1791294816n }) }),
  )
})

test("a chain from a copy of a preset's genesis is private, and keeps its own forks", async () => {
  const datadir = temporaryFolder()
  const json = genesisToJson((await loadPreset('hoodi')).genesis)
  const genesis = { ...json, config: { ...json.config, pragueTime: json.config.pragueTime + 1 } }
  async function configWith(options) {
    const node = await createNode({ datadir, ...options })
    const { preset, forkTimes } = node.chain.config
    await node.stop()
    return [preset, Number(forkTimes.prague) - json.config.pragueTime]
  }
  expect(await configWith({ genesis })).toEqual([undefined, 1])
  expect(await configWith({})).toEqual([undefined, 1])
  expect(await configWith({ settings: { hoodi: true } })).toEqual(['hoodi', 0])
  expect(await configWith({})).toEqual(['hoodi', 0])
})

test('an archive that is opened without its flag warns before it prunes', async () => {
  const datadir = temporaryFolder()
  const archive = await nodeForTest({ datadir, settings: { gcmode: 'archive' } })
  await archive.importBlocks(archive.maker.extend(3))
  await archive.stop()
  const { lines } = await nodeForTest({ datadir, settings: { 'history.state': 2 } })
  expect(lines).toContainEqual(expect.objectContaining({ level: 'warn', fields: { kept: 3, stateHistory: 2 } }))
})

test("admin_nodeInfo gives the chain's configuration, with every digit of a large number", async () => {
  const node = await nodeForTest({ maker: new ChainMaker({ config: { terminalTotalDifficulty: 2n ** 70n } }) })
  let text = ''
  const connection = node.parts.rpc.connect({ transport: 'ipc', authenticated: false })
  await connection.handle('{"jsonrpc":"2.0","id":1,"method":"admin_nodeInfo"}', (reply) => (text = reply))
  expect(text).toContain(`"terminalTotalDifficulty":${2n ** 70n},`)
  expect(JSON.parse(text).result.protocols.eth).toMatchObject({ network: 1337, config: { chainId: 1337 } })
})

test.each([
  [{ dataDir: 'x' }, 'no option "dataDir"; did you mean "datadir"?'],
  [{ settings: { maxPeer: 1 } }, 'unknown setting "maxPeer"; did you mean "maxpeers"?'],
  [{ settings: { port: 70000 } }, 'must be a whole number from 0 to 65535, not "70000"'],
  [{ settings: { sepolia: true, hoodi: true } }, '--sepolia and --hoodi conflict'],
])('createNode refuses %j', async (options, message) => {
  await expect(createNode(options)).rejects.toThrow(message)
})

test("a directory that holds only geth's chain is not taken for a new one", async () => {
  const datadir = temporaryFolder()
  mkdirSync(join(datadir, 'geth/chaindata'), { recursive: true })
  await expect(createNode({ datadir })).rejects.toThrow("holds only geth's database")
  expect(readdirSync(datadir)).toEqual(['geth'])
  await (await createNode({ datadir, genesis: new ChainMaker().genesis, threads: false })).stop()
  await (await createNode({ datadir, threads: false })).stop()
})

test('an empty address does not open a server to everyone', async () => {
  const settings = { http: true, 'http.addr': '', 'http.port': 0 }
  await expect(nodeForTest({ settings })).rejects.toThrow('--http.addr is empty')
})

test('whole nodes sync in a simulation, the same way for the same seed', async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(30, { transactions: 1 })
  async function run(seed) {
    const simulation = new Simulation({ seed, genesis: maker.genesis, latencyMs: [20, 150] })
    const [ann, bob] = [await simulation.addNode(), await simulation.addNode()]
    await ann.importBlocks(blocks)
    const trace = []
    for (const kind of [PeerJoined, SyncStarted, SyncDone]) {
      bob.bus.on(kind, ({ id }) => trace.push([kind.event, id, simulation.clock.monotonic()]))
    }
    await simulation.connect(bob, ann)
    await simulation.clock.until(() => trace.length === 3)
    expect(bob.chain.head().hash).toEqual(maker.head.hash)
    expect(await bob.request({ method: 'admin_peers' })).toMatchObject([{ id: ann.parts.network.id }])
    await simulation.stop()
    expect(trace.map(([event]) => event).sort()).toEqual(['peer.joined', 'sync.done', 'sync.started'])
    return trace
  }
  const first = await run(1)
  expect(await run(1)).toEqual(first)
  expect(await run(2)).not.toEqual(first)
})

test.each(['terminal', 'logfmt', 'json'])("a %s log keeps a peer's text to one harmless line", async (format) => {
  let text = ''
  const output = { write: (line) => (text += line) }
  const log = await createLog({ verbosity: 3, 'log.format': format }, new SimulatedClock(), output)
  const name = 'evil\n\x1b[2J\u009b\u202e" x=1'
  log.debug('Hidden')
  log.child({ peer: 1n }).info('Joined', { name, hash: Buffer.of(0xab) })
  for (const pattern of [/^[ -~]+\n$/, /Joined/, /0xab/]) expect(text).toMatch(pattern)
  expect(JSON.parse(/name"?[=:]("(?:\\.|[^"])*")/.exec(text)[1])).toBe(name)
})
