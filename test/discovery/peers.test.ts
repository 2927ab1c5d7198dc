import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually } from '../../src/testing/index.ts'
import { keelson, nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const maker = new ChainMaker()
const start = (options = {}) => nodeForTest({ maker, ...options })
const hasPeers = (node, count) => eventually(() => node.parts.network.peerCount === count)

function folderWith(files) {
  const folder = temporaryFolder()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

test('peers are added, shown, announced and removed', async () => {
  const own = new ChainMaker()
  const [ann, bob] = [await start({ maker: own }), await start({ maker: own })]
  await bob.importBlocks(own.extend(5, { transactions: 1 }))
  const events = []
  ann.on('message', ({ data }) => events.push(data.result))
  await ann.call('admin_subscribe', 'peerEvents')
  const { id, enr, listenAddr } = await bob.call('admin_nodeInfo')

  expect(await ann.call('admin_addPeer', enr)).toBe(true)
  await eventually(() => ann.chain.head().number === 5)
  const [peer] = await ann.call('admin_peers')
  expect(peer).toMatchObject({ id, network: { static: true, trusted: false }, protocols: { eth: { version: 68 } } })
  expect(peer.protocols.eth.head).toBe(`0x${own.head.hash.toString('hex')}`)
  expect(peer.traffic.received).toBeGreaterThan(peer.traffic.sent)
  expect(Object.values(peer.rates)).toContainEqual({
    itemsPerSecond: expect.any(Number),
    roundTripMs: expect.any(Number),
  })

  for (const [method, trusted] of [
    ['admin_addTrustedPeer', true],
    ['admin_removeTrustedPeer', false],
  ]) {
    await ann.call(method, bob.enode)
    expect((await ann.call('admin_peers'))[0].network.trusted).toBe(trusted)
  }
  await ann.call('admin_removePeer', bob.enode)
  await eventually(() => events.length >= 2)
  expect(events.slice(0, 2)).toEqual([
    { type: 'add', peer: id, remote: listenAddr },
    { type: 'drop', peer: id, remote: listenAddr, error: expect.any(String) },
  ])
})

test.each([
  [[], -32602],
  [[7], -32602],
  [['enode://12@127.0.0.1:1'], -32000],
  [['enr:abc'], -32000],
])("admin_addPeer refuses %j with geth's code", async (params, code) => {
  await expect((await start()).call('admin_addPeer', ...params)).rejects.toMatchObject({ code })
})

test("geth's lists are read from the data directory, however they were saved", async () => {
  const [ann, bob, cat] = [await start(), await start(), await start()]
  const datadir = folderWith({
    'static-nodes.json': `\uFEFF[\r\n "${ann.enode}", // Ann\r\n "",\r\n]`,
    'geth/static-nodes.json': Buffer.from(`\uFEFF["${bob.enode}"]`, 'utf16le'),
    'geth/trusted-nodes.json': JSON.stringify([cat.enode.replace(/@.*/, '')]),
    'trusted-nodes.json': '',
  })
  const node = await start({ datadir, settings: { maxpeers: 2 } })
  await hasPeers(node, 2)
  await cat.call('admin_addPeer', node.enode)
  await hasPeers(node, 3)
  expect((await node.call('admin_peers')).filter(({ network }) => network.trusted)).toHaveLength(1)
})

test.each([
  ['{"nodes": []}', 'it must be a JSON array'],
  ['["enode://12@127.0.0.1:1"]', '128 hex digits'],
  ['[', 'JSON'],
])('a list that holds %s is named', async (content, problem) => {
  const datadir = folderWith({ 'static-nodes.json': content })
  await expect(start({ datadir })).rejects.toThrow(new RegExp(`static-nodes.json: .*${problem}`))
})

test("geth's config keys name the peers", async () => {
  const { enode } = await start()
  const toml = `[Node.P2P]\nStaticNodes = ["${enode}"]\nTrustedNodes = ["${enode}"]\nDiscoveryV5 = false\n`
  const { stdout } = await keelson('dumpconfig', '--config', join(folderWith({ 'geth.toml': toml }), 'geth.toml'))
  for (const key of ['staticnodes', 'trustednodes']) expect(stdout).toMatch(new RegExp(`^${key} = \\[ ?"enode:`, 'm'))
  expect(stdout).toMatch(/^(discovery\.)?v5 = false/m)
})
