import { homedir } from 'node:os'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { readInvocation } from '../../src/cli/invocation.ts'
import { createAccount } from '../../src/keystore/keystore.ts'
import { typedPassword } from '../../src/keystore/password.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { spawnDevnet } from '../support/devnet.ts'
import { keelson, nodeForTest, spawnKeelson } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

const read = (line, variables = {}) => readInvocation(line.split(' ').filter(Boolean), variables)
const configWith = (toml) => temporaryFile(toml, 'config.toml')
const ignoredBy = async (...args) => (await read(...args)).ignored.map(({ setting }) => setting)

describe('the environment', () => {
  test('comes after flags and before the config file, with KEELSON_ before GETH_', async () => {
    const file = configWith('port = 1\nmaxpeers = 1\nmaxpendpeers = 1\nverbosity = 1\nbootnodes = ["a"]')
    const geth = { GETH_CONFIG: file, GETH_PORT: '2', GETH_MAXPEERS: '2', GETH_MAXPENDPEERS: '2', GETH_BOOTNODES: 'b' }
    const { given } = await read('--port 4', { ...geth, KEELSON_PORT: '3', KEELSON_MAXPEERS: '3' })
    expect(given).toEqual({ config: file, port: 4, maxpeers: 3, maxpendpeers: 2, verbosity: 1, bootnodes: ['b'] })
  })

  test.each([
    [{ GETH_RPC_ALLOW_UNPROTECTED_TXS: 'T' }, { 'rpc.allow-unprotected-txs': true }],
    [{ GETH_LOG_JSON: '1' }, { 'log.format': 'json' }],
    [{ KEELSON_NOTHREADS: 'true' }, { nothreads: true }],
    [
      { GETH_HTTP: '', GETH_DISCOVERY_DNS: '' },
      { http: false, 'discovery.dns': [] },
    ],
    [{ GETH_PORT: '', GETH_HTTP_ADDR: '', KEELSON_CONFIG: '', GETH_HOLESKY: '' }, {}],
    // Neither geth nor Keelson reads these, and other programs use them.
    [{ GETH_RPC: 'http://localhost', GETH_ADDR: 'localhost:8545', GETH_PLUGIN: 'x', KEELSON_NODES: '/bin/node' }, {}],
    [{ KEELSON_PORT: 'tcp://10.0.0.1:8545', KEELSON_METRICS_PORT: 'tcp://10.0.0.1:6060' }, {}],
  ])('%j gives %j', async (variables, expected) => {
    expect((await read('devnet', variables)).given).toEqual(expected)
  })

  test('has its unread variables named, but not those of other tools', async () => {
    const tools = { KEELSON_DATA: 'x', KEELSON_PEERS: 'x', KEELSON_SEED: '1', KEELSON_NODES: 'x', PATH: '/bin' }
    const unread = { GETH_PPROF: 'true', GETH_NONSENSE: '1', KEELSON_DATADRI: 'x' }
    expect(await ignoredBy('', { ...tools, ...unread })).toEqual(Object.keys(unread))
  })

  test('is blamed for a bad value, but does not stop the help', async () => {
    await expect(read('', { GETH_MAXPEERS: 'many' })).rejects.toThrow('GETH_MAXPEERS must be a whole number')
    expect(await read('--help', { GETH_MAXPEERS: 'many' })).toContain('Usage')
  })

  test('names plugins, and sets their flags', async () => {
    const source = `export default { name: 'tool', flags: { 'tool.size': { type: 'integer', description: 'Size' } } }`
    const { given } = await read('', { KEELSON_PLUGIN: temporaryFile(source, 'tool.mjs'), KEELSON_TOOL_SIZE: '7' })
    expect(given['tool.size']).toBe(7)
  })

  test('reaches the command, and not a node inside a program', async () => {
    const env = { ...process.env, GETH_NETWORKID: '77' }
    expect((await spawnKeelson(['dumpconfig'], { env }).finished).stdout).toContain('networkid = 77')
    vi.stubEnv('GETH_NETWORKID', '77').stubEnv('KEELSON_NETWORKID', '77')
    onTestFinished(() => void vi.unstubAllEnvs())
    const node = await nodeForTest()
    expect(await node.call('net_version')).toBe(String(node.chain.config.chainId))
  })

  test("is for a devnet's first signer alone, as flags are", async () => {
    vi.stubEnv('GETH_IDENTITY', 'ann').stubEnv('KEELSON_DATADIR', temporaryFolder())
    onTestFinished(() => void vi.unstubAllEnvs())
    const devnet = spawnDevnet('--nodes', '2', '--notraffic')
    onTestFinished(() => devnet.stop())
    const nameOf = async (member) => (await devnet.member(member)).call('web3_clientVersion')
    expect(await nameOf('signer-1')).toMatch(/^Keelson\/ann\//)
    expect(await nameOf('signer-2')).toMatch(/^Keelson\/v/)
  })
})

describe("geth's flags", () => {
  test('that change nothing are passed over with their values, and named', async () => {
    const line = '--pprof --miner.threads 2 -cache.trie=5 --metrics.influxdb.password hunter2 dumpconfig'
    const { code, stderr } = await keelson(...line.split(' '))
    expect(code).toBe(0)
    expect(stderr).toMatch(/WARN.*--pprof.*WARN.*--miner.threads.*does not mine Ethash/s)
    expect(stderr).not.toContain('hunter2')
    expect(await ignoredBy(line)).toEqual(['--pprof', '--miner.threads', '--cache.trie', '--metrics.influxdb.password'])
  })

  test('that are refused are all named at once, wherever they were given', async () => {
    const file = configWith('[Node]\nExternalSigner = "clef.ipc"\n[Node.P2P]\nNoDial = true')
    const line = `--holesky --override.osaka 5 --pprof --dataidr=x --port eighty --config ${file}`
    const names = '--holesky.*--override.osaka.*--dataidr.*--port.*GETH_ETH_REQUIREDBLOCKS.*ExternalSigner.*NoDial'
    await expect(read(line, { GETH_ETH_REQUIREDBLOCKS: '1=0x00' })).rejects.toThrow(new RegExp(`^7 settings.*${names}`))
  })

  test.each([
    ['--holesky=false --http.rpcprefix / --miner.maxblobs 0 --signer=', {}],
    ['--extradata x --gasprice 5 --lightserv 9', { 'miner.extradata': 'x', 'miner.gasprice': 5n, 'light.serve': 9 }],
    ['--miner.gaslimit 9 --miner.gastarget 8', { 'miner.gaslimit': 9n }],
    ['--log.json --dashboard.host 81', { 'log.format': 'json', 'dashboard.port': 81 }],
    ['--log.json=false --verbosity 9 --cache 0 --light.maxpeers 0', { verbosity: 9, cache: 0, 'light.maxpeers': 0 }],
  ])('%s gives %o', async (line, expected) => {
    expect((await read(line)).given).toEqual(expected)
  })

  test('give way to those of a plugin', async () => {
    const source = `export default { name: 'tool', flags: { trace: { type: 'boolean', description: 'Trace' } } }`
    expect((await read(`--trace --plugin ${temporaryFile(source, 'tool.mjs')}`)).given.trace).toBe(true)
  })

  test('--miner.etherbase may be a position in the keystore, as in geth 1.9', async () => {
    const keystore = temporaryFolder()
    const options = { ...simulatedEnvironment(), lightKdf: true }
    const { address } = await createAccount(keystore, typedPassword('x'), options)
    const node = await nodeForTest({ settings: { keystore, 'miner.etherbase': '0' } })
    expect(await node.call('eth_coinbase')).toBe(toHex(address))
  })

  test('--identity goes into the name', async () => {
    const node = await nodeForTest({ settings: { identity: 'ann' } })
    expect(await node.call('web3_clientVersion')).toMatch(/^Keelson\/ann\/v\d/)
  })
})

describe("geth's config keys", () => {
  test.each([
    'Eth.OverrideOsaka = 0',
    'Eth.Miner.MaxBlobsPerBlock = 2',
    'Eth.UltraLightServers = ["enode://a"]',
    'Eth.Ethash.PowMode = 3',
    'Node.WSPathPrefix = "/secret"',
    'Node.P2P.ListenAddr = ""',
  ])('%s is refused', async (toml) => {
    await expect(read(`--config ${configWith(toml)}`)).rejects.toThrow(`"${toml.split(' ')[0]}"`)
  })

  test('that ask for nothing are taken, and so are its flags as keys', async () => {
    const toml = `pprof = true\nminer.threads = 1\n[Eth]\nEVMInterpreter = ""\nUltraLightServers = []
      Miner.MaxBlobsPerBlock = 0\nEthash.PowMode = 0\n[Node]\nUserIdent = "ann"\nP2P.NoDial = false`
    const { given, ignored } = await read(`--config ${configWith(toml)}`)
    expect(given.identity).toBe('ann')
    expect(ignored.map(({ setting }) => setting)).toEqual(expect.arrayContaining(['pprof', 'miner.threads']))
  })
})

test('~ is the home directory in every path', async () => {
  const home = join(homedir(), 'x')
  expect((await read('attach ~/x --preload=~/x,y --override.genesis=~/x --ipcpath=~/x')).given).toEqual({
    preload: [home, 'y'],
    'override.genesis': home,
    ipcpath: home,
  })
  for (const command of ['init', 'import', 'export', 'dumpconfig', 'attach', 'account import', 'network new']) {
    expect((await read(`${command} ~/x`)).args, command).toEqual([home])
  }
  await expect(read('--plugin=~/absent.ts')).rejects.toThrow(join(homedir(), 'absent.ts'))
  await expect(nodeForTest({ genesis: '~/absent.json' })).rejects.toThrow(join(homedir(), 'absent.json'))
})
