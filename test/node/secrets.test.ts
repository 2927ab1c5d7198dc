import { readdirSync, readFileSync, statSync } from 'node:fs'
import { basename, join } from 'node:path'
import { SignJWT } from 'jose'
import { expect, onTestFinished, test, vi } from 'vitest'
import { runCli } from '../../src/cli/run.ts'
import { keyOf, toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { ChainMaker, eventually } from '../../src/testing/index.ts'
import { overIpc, post, requestText } from '../rpc/served.ts'
import { LOOPBACK_FLAGS, nodeForTest, spawnKeelson } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

// A command would else keep its hold on this process's signals and streams.
for (const stream of [process.stdout, process.stderr]) vi.spyOn(stream, 'on').mockReturnThis()
vi.mock('../../src/cli/signals.ts', () => ({ abortOnSignals: () => new AbortController().signal }))

const maker = new ChainMaker()
const [signer] = maker.signers
const KEY = keyOf(signer.key)
const PASSWORD = 'Xq7Zt9Lw4Rk2Vb8'

/** Eight characters in a row count, in either case, so that a quoted part is caught too. */
function expectNoneOf(secrets, output) {
  const parts = secrets.flatMap((secret) => [...secret.slice(7)].map((_, at) => secret.slice(at, at + 8)))
  expect(parts.filter((part) => output.toLowerCase().includes(part.toLowerCase()))).toEqual([])
}

/** Runs a command in this process at the most verbose level, and gives its exit code and all that it wrote. */
async function run(datadir, ...args) {
  const spies = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write').mockReturnValue(true))
  const code = await runCli([...args, '--datadir', datadir, '--verbosity', '5', '--lightkdf', ...LOOPBACK_FLAGS])
  const output = spies.flatMap(({ mock }) => mock.calls.map(([text]) => text)).join('')
  for (const spy of spies) spy.mockRestore()
  return { code, output }
}

test('a node at work logs no secret, and keeps those that it makes private even under an open umask', async () => {
  const mask = process.umask(0)
  onTestFinished(() => void process.umask(mask))
  const datadir = join(temporaryFolder(), 'node')
  const password = ['--password', temporaryFile(PASSWORD)]
  const prepared = [
    await run(datadir, 'init', temporaryFile(JSON.stringify(genesisToJson(maker.genesis))), '--nothreads'),
    await run(datadir, 'account', 'import', temporaryFile(KEY), ...password),
  ]
  expect(prepared.map(({ code }) => code)).toEqual([0, 0])

  const address = toHex(signer.address)
  const sealing = ['--mine', '--unlock', address, ...password, '--nothreads', '--authrpc.port', '0']
  const node = spawnKeelson(['--datadir', datadir, '--verbosity', '5', ...LOOPBACK_FLAGS, ...sealing])
  const [, url] = await node.logged(/Engine API started .*url=(\S+)/)
  const [jwt, nodeKey] = ['jwtsecret', 'keelson/nodekey'].map((name) =>
    readFileSync(join(datadir, name), 'utf8').slice(-64),
  )
  const token = await new SignJWT().setProtectedHeader({ alg: 'HS256' }).setIssuedAt().sign(Buffer.from(jwt, 'hex'))
  const ask = (bearer) => post(url, requestText('eth_chainId'), { authorization: `Bearer ${bearer}` })
  const overHttp = [await ask(token), await ask(jwt)]
  expect(overHttp.map(({ status }) => status)).toEqual([200, 401])

  const ipc = join(datadir, 'keelson.ipc')
  const calls = [['admin_nodeInfo'], ['admin_plugins'], ['personal_sign', '0x01', address, PASSWORD]]
  const replies = await overIpc(ipc, ...calls.map((call) => requestText(...call)))
  expect(replies.map(({ error }) => error)).toEqual([undefined, undefined, undefined])
  const peer = await nodeForTest({ maker, settings: { port: 0 } })
  await overIpc(ipc, requestText('admin_addPeer', peer.enode))
  await eventually(() => peer.chain.head().number > 0)

  const paths = ['', ...readdirSync(datadir, { recursive: true })].map((name) => join(datadir, name))
  const guarded = paths.filter((path) =>
    /^(node|keelson|keystore|UTC--.*|jwtsecret|nodekey|.*\.ipc)$/.test(basename(path)),
  )
  expect(guarded.map((path) => statSync(path).mode & 0o077)).toEqual(Array(7).fill(0))
  node.child.kill('SIGTERM')
  const { stdout, stderr } = await node.finished
  expect(stderr).toMatch(/^DEBUG .*Peer joined/m)
  expectNoneOf([KEY, PASSWORD, jwt, nodeKey, token], JSON.stringify([prepared, stdout, stderr, replies, overHttp]))
})

test('dumpconfig leaves out every secret setting', async () => {
  const urls = ['--ethstats', `a:${PASSWORD}@127.0.0.1:1`, '--nats.url', `nats://a:${PASSWORD}@127.0.0.1:1`]
  const flags = ['--nodekeyhex', KEY, '--password', temporaryFile(PASSWORD), ...urls]
  const { code, output } = await run(temporaryFolder(), 'dumpconfig', ...flags)
  expect([code, output.match(/Leaving out a secret setting/g).length]).toEqual([0, 3])
  expectNoneOf([KEY, PASSWORD], output)
})

const config = (text) => ['dumpconfig', '--config', temporaryFile(text)]

test.each(
  Object.entries({
    'a key in place of --nodekey': () => ['dumpconfig', '--nodekey', KEY],
    'a secret in place of --authrpc.jwtsecret': () => ['dumpconfig', `--authrpc.jwtsecret=0x${KEY}`],
    'the same in a config file': () => config(`[authrpc]\njwtsecret = "${KEY}"`),
    'a key in place of its file': () => ['account', 'import', `0x${KEY}`],
    'a key after a stray space': () => ['--nodekeyhex=', KEY],
    'a key for a mistyped flag': () => ['dumpconfig', `--nodekyhex=${KEY}`],
    'a key for a flag that takes a number': () => ['dumpconfig', '--port', KEY],
    'a password in place of its file': () => ['account', 'new', '--password', PASSWORD],
    'a damaged key file': () => ['account', 'import', temporaryFile(`${KEY}g`)],
    'a key file given as the genesis': () => ['init', temporaryFile(KEY.replace(/^\d+/, ''))],
    'a password file given as the genesis': () => ['init', temporaryFile(PASSWORD)],
    'a key file given as the config': () => config(KEY),
    'a secret with no closing quote': () => config(`nodekeyhex = "${KEY}`),
    'a secret with no quotes': () => config(`nodekeyhex = 0x${KEY}`),
    'a bad --ethstats': () => ['dumpconfig', '--ethstats', `a:${PASSWORD}`],
    'a bad --nats.url': () => ['dumpconfig', '--nats.url', `http://a:${PASSWORD}@127.0.0.1:1`],
  }),
)('%s is refused without being quoted', async (_, args) => {
  const { code, output } = await run(temporaryFolder(), ...args())
  expect([code, output]).toEqual([1, expect.stringContaining('Fatal: ')])
  expectNoneOf([KEY, PASSWORD], output)
})
