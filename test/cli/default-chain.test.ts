import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { readInvocation } from '../../src/cli/invocation.ts'
import { createNode } from '../../src/node/create-node.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { ChainMaker } from '../../src/testing/index.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

const OFFLINE = [...LOOPBACK_FLAGS, '--discovery.dns=', '--nat', 'none', '--authrpc.port', '0', '--ipcdisable']

/** Opens a node on the directory, which writes its chain, and never starts it. */
async function open(datadir, settings = {}) {
  const node = await createNode({ datadir, settings: { nothreads: true, ...settings } })
  onTestFinished(() => node.stop())
  return node
}

function folderWith(...files) {
  const folder = temporaryFolder()
  for (const file of files) {
    mkdirSync(dirname(join(folder, file)), { recursive: true })
    writeFileSync(join(folder, file), '')
  }
  return folder
}

test('a start in a folder of `network new` asks for init, which then works', async () => {
  const root = temporaryFolder()
  await keelson('network', 'new', root, '--hosts', '127.0.0.1,127.0.0.1', '--signers', '1')
  const [cwd, elsewhere] = [join(root, 'node-2'), temporaryFolder()]
  const config = ['--config', join(cwd, 'config.toml')]
  for (const folder of [cwd, elsewhere]) {
    const { logged } = spawnKeelson([...config, ...OFFLINE], { cwd: folder })
    expect((await logged(/Fatal.*|Starting.*/))[0]).toMatch(/run `keelson init \S+node-2.genesis\.json`/)
    expect(existsSync(join(folder, 'keelson'))).toBe(false)
  }
  expect((await spawnKeelson([...config, 'init', 'genesis.json'], { cwd }).finished).code).toBe(0)
})

test.each([
  [['my-genesis.json'], {}, 'there is the genesis file'],
  [['devnet/genesis.json'], {}, 'there is the genesis file'],
  [['geth/lightchaindata/LOG'], {}, "only geth's database"],
  [['geth/chaindata/LOG', 'keelson/chaindata/left-by-a-failed-start'], {}, "only geth's database"],
  [['DATABASE_METADATA.json'], {}, "only Besu's database"],
  [[], { networkid: 4242 }, "--networkid 4242 is not mainnet's"],
  [[], { networkid: 11_155_111 }, 'or give --sepolia'],
  [[], { mine: true }, '--mine is for a Clique chain'],
])('a directory with %j and the settings %j does not get mainnet', async (files, settings, message) => {
  await expect(open(folderWith(...files), settings)).rejects.toThrow(message)
})

test('a network that is named is written whatever the directory holds', async () => {
  const node = await open(folderWith('genesis.json'), { sepolia: true, networkid: 4242 })
  expect(node.chain.config.preset).toBe('sepolia')
})

test("importing a private chain's blocks before init writes no chain", async () => {
  const datadir = temporaryFolder()
  const file = temporaryFile(new ChainMaker().extend(1)[0].raw, 'chain.rlp')
  const { stderr } = await keelson('import', file, '--datadir', datadir)
  expect([stderr, existsSync(join(datadir, 'keelson'))]).toEqual([expect.stringContaining('keelson init'), false])
})

test("importing a public network's blocks starts its chain", async () => {
  const { chain } = await open(temporaryFolder(), { sepolia: true })
  const file = temporaryFile(chain.block(chain.genesis.hash).raw, 'chain.rlp')
  const { stderr } = await keelson('import', file, '--sepolia', '--datadir', temporaryFolder())
  expect(stderr).toMatch(/Import done +imported=0 known=1 /)
})

test('an empty path, as an unset variable gives, is not taken for none', async () => {
  await expect(readInvocation(['--config='], {})).rejects.toThrow('cannot read config file')
  await expect(open(temporaryFolder(), { 'override.genesis': '' })).rejects.toThrow('cannot read genesis file')
})

test('--override.genesis starts a directory, and must be the only genesis', async () => {
  const maker = new ChainMaker()
  const settings = { 'override.genesis': temporaryFile(JSON.stringify(genesisToJson(maker.genesis))) }
  expect((await open(temporaryFolder(), settings)).chain.genesis.hash).toEqual(maker.head.hash)
  for (const other of ['dev', 'sepolia']) {
    await expect(open(temporaryFolder(), { ...settings, [other]: true })).rejects.toThrow('give no other')
  }
})
