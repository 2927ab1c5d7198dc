import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readInvocation } from '../../src/cli/invocation.ts'
import { keelson, spawnKeelson } from '../support/node.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

const fileWith = (contents, name = 'keelson.toml') => temporaryFile(contents, name)
const read = (line) => readInvocation(line.split(' '))
const TOOL = `export default {
  name: 'tool',
  flags: {
    tool: { type: 'boolean', description: 'Use the tool' },
    'tool.size': { type: 'integer', default: 3, description: 'Its size' },
  },
  commands: [{
    name: 'tool show', usage: 'WORD', description: 'Show it', flags: { loud: { type: 'boolean', description: 'Shout' } },
    run: ({ args, settings, isSet, stdout }) =>
      stdout.write(JSON.stringify([args, settings['tool.size'], settings.loud, ['tool.size', 'port'].filter(isSet)])),
  }],
}`

test('flags go before or after the command, in any of their spellings', async () => {
  const line = '--datadir=/x -port 0x10 export out.rlp --fakepow 1 2 --nodiscover=false --protocols a,b --protocols=c'
  const { command, args, given } = await read(line)
  expect([command.name, args]).toEqual(['export', ['out.rlp', '1', '2']])
  expect(given).toEqual({ datadir: '/x', port: 16, fakepow: true, nodiscover: false, protocols: ['a', 'b', 'c'] })
})

test.each([
  ['--dataidr x', 'unknown flag --dataidr; did you mean --datadir?'],
  ['--log.fromat json', 'did you mean --log.format?'],
  ['-zzzz', 'unknown flag --zzzz; see keelson --help'],
  ['--cache.tire 5', 'did you mean --cache.trie?'],
  ['--http.rpcprefix /rpc', "a setting of geth's that Keelson cannot follow (JSON-RPC is served on every path)"],
  ['dump --nocode', '--nocode is for a geth command that Keelson lacks'],
  ['console', '"console" is a geth command that Keelson lacks; start the node, and then run `keelson attach`'],
  ['--datadir --fakepow', '--datadir needs a value'],
  ['--port eighty', '--port must be a whole number from 0 to 65535, not "eighty"'],
  ['--gcmode archiv', '--gcmode must be one of full, archive'],
  ['imprt x', 'unknown command "imprt"; did you mean "import"?'],
  ['init', 'usage: keelson init GENESIS.json'],
  ['export out.rlp 1', 'usage: keelson export FILE [FIRST LAST]'],
  ['--config /absent.toml', 'cannot read config file /absent.toml: it does not exist'],
])('refuses %s', async (line, message) => {
  await expect(read(line)).rejects.toThrow(message)
})

test.each([
  ['maxpeer = 1', 'unknown key "maxpeer"; did you mean "maxpeers"?'],
  ['[log]\nport = 1', '"port" belongs above the first [table]'],
  ['\nnodekeyhex = abcdef', /line 2: [^\n]*(?<!abcdef)$/],
  ['maxpeers = "many"', /"maxpeers" in config file .* must be a whole number/],
  ['[Eth]\nNetwrokId = 1', 'unknown key "Eth.NetwrokId"; did you mean "Eth.NetworkId"?'],
  ['[Eth.Genesis]\nGasLimit = 1', 'give the genesis to `keelson init`'],
  [String.raw`datadir = "C:\Users\ann"`, /line 1: .*single quotes/],
  [String.raw`datadir = "C:\temp\node"`, /a control character in "datadir".*single quotes/],
  ['port = 1\nsyncmode = “full”', /line 2: .*a curly quote/],
  ['nodekeyhex = 0x12', /must be text in quotes$/],
  ['maxpeers = 1\nNode.P2P.MaxPeers = 2', 'sets "maxpeers" twice'],
])('refuses the config %j', async (toml, message) => {
  await expect(read(`--config ${fileWith(toml)}`)).rejects.toThrow(message)
})

test.each(Object.entries(SAVED_FORMS))(
  'a config file saved as %s is read, and flags take precedence',
  async (_, save) => {
    const toml = `networkid = 18446744073709551615\nport = 1\n  MaxPeers = 0x10  \naddr = " 127.0.0.1 "\ngcmode = "ARCHIVE"
    [history]\nstate = "7"\n[rpc]\ntxfeecap = 0.5\n`
    const { given } = await read(`--port 2 --config ${fileWith(save(toml))}`)
    expect(given).toMatchObject({ networkid: 2n ** 64n - 1n, port: 2, maxpeers: 16, addr: '127.0.0.1' })
    expect(given).toMatchObject({ gcmode: 'archive', 'history.state': 7, 'rpc.txfeecap': '0.5' })
  },
)

test.each([
  ['Node.HTTPHost = "10.0.0.1"\nNode.WSHost = ""', { http: true, 'http.addr': '10.0.0.1' }],
  ['Node.HTTPHost = ""\nNode.WSHost = "::1"', { ws: true, 'ws.addr': '::1' }],
  ['[[Node.P2P.NetRestrict]]\nIP = "10.0.0.0"\nMask = [255, 240, 0, 0]', { netrestrict: ['10.0.0.0/12'] }],
  ['[Eth]\nMinerGasCeil = 8\nEtherbase = "0xab"', { 'miner.gaslimit': 8n, 'miner.etherbase': '0xab' }],
  ['Node.P2P.DiscAddr = ":30301"', { 'discovery.port': 30301 }],
  ['Eth.NoPruning = true\nEth.NetworkId = 0', { gcmode: 'archive' }],
  ['Eth.NoPruning = false\nEth.RPCTxFeeCap = 1e+00', { 'rpc.txfeecap': '1' }],
  [
    'Eth.RPCEVMTimeout = 500000000\nEth.TxPool.Lifetime = "60000000000"',
    { 'rpc.evmtimeout': '0.5s', 'txpool.lifetime': '60s' },
  ],
  [`[Eth.Miner]\nEtherbase = "0x${'0'.repeat(40)}"\nExtraData = "0x6869"`, { 'miner.extradata': 'hi' }],
])("geth's %j means what it does in geth", async (toml, expected) => {
  const { config: _, ...given } = (await read(`--config ${fileWith(toml)}`)).given
  expect(given).toEqual(expected)
})

test("geth's config keys are read, and those with no meaning here are listed", async () => {
  const toml = '[Eth]\nNetworkId = 15\nTrieTimeout = 1\n[Node.P2P]\nListenAddr = "127.0.0.1:30310"\nNoDiscovery = true'
  const { given, ignored } = await read(`--config ${fileWith(toml)}`)
  expect(given).toMatchObject({ networkid: 15n, addr: '127.0.0.1', port: 30310, nodiscover: true })
  expect(ignored.map(({ setting }) => setting)).toEqual(['Eth.TrieTimeout'])
})

test("a plugin's flags and commands are in the help and the config file, which dumpconfig writes back", async () => {
  const plugin = fileWith(TOOL, 'tool.mjs')
  expect(await read('--help')).not.toContain('--tool')
  expect(await read(`--help --plugin ${plugin}`)).toMatch(
    /tool show WORD +Show it.*--tool\.size N +Its size \(default: 3\)/s,
  )
  expect(await read(`tool show -h --plugin ${plugin}`)).toContain('--loud')
  await expect(read(`--loud --plugin ${plugin}`)).rejects.toThrow('--loud is only for `keelson tool show`')
  await expect(read(`tool --plugin ${plugin}`)).rejects.toThrow('"tool" needs a subcommand; use show')

  const secret = 'ab'.repeat(32)
  const dumped = await keelson('dumpconfig', '--tool', '--tool.size=9', '--plugin', plugin, '--nodekeyhex', secret)
  expect(dumped.stdout).toContain('[tool]\nenabled = true\nsize = 9')
  expect(dumped.stdout + dumped.stderr).not.toContain(secret)
  const config = fileWith(dumped.stdout)
  expect((await keelson('--config', config, 'dumpconfig')).stdout).toBe(dumped.stdout)
  expect((await keelson('--loud', 'tool', 'show', 'x', '--config', config)).stdout).toBe('[["x"],9,true,["tool.size"]]')
})

test('an installed plugin is listed without being run, and loads by name, in TypeScript too', async () => {
  const cwd = temporaryFolder()
  const folder = join(cwd, 'node_modules/@acme/ticker')
  mkdirSync(folder, { recursive: true })
  const manifest = { version: '1.2.3', type: 'module', exports: { import: './main.ts' }, keywords: ['keelson-plugin'] }
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest))
  const source = `import { definePlugin } from 'keelson/plugin'
    console.error('ticker ran' as string)
    export default definePlugin({ name: 'ticker' })`
  writeFileSync(join(folder, 'main.ts'), source)

  const listed = await spawnKeelson(['plugins'], { cwd }).finished
  expect(listed).toMatchObject({ code: 0, stderr: '' })
  expect(listed.stdout).toMatch(/^info +built-in.*^@acme\/ticker +installed 1\.2\.3/ms)
  const loaded = await spawnKeelson(['plugins', '--plugin', '@acme/ticker'], { cwd }).finished
  expect([loaded.stderr, loaded.stdout]).toEqual(['ticker ran\n', expect.stringMatching(/^ticker +loaded/m)])
})
