import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { REMEDIES } from '../../src/chain/setbacks.ts'
import { sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { definePlugin, reportStalls } from '../../src/plugin/index.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { toHex, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { HOUR_MS, MINUTE_MS } from '../../src/runtime/units.ts'
import { ChainMaker, eventually } from '../../src/testing/index.ts'
import { consensusClient } from '../support/engine.ts'
import { nodeForTest } from '../support/node.ts'
import { faultyWorld, MONITORED, START_SECONDS } from '../support/stalls.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { transfer } from '../support/transactions.ts'

/** Five of the periods of 2 s. */
const SOON_MS = 10_000
const PAST = { timestamp: START_SECONDS - 300n }
const withConfig = (genesis, changes) => ({ ...genesis, config: { ...genesis.config, ...changes } })

test('a lone signer that votes in an absent one says who is waited for, until that one comes', async () => {
  const { maker, clock, addNode, connect } = faultyWorld()
  const node = await addNode({ key: maker.signers[0].key, settings: { ...MONITORED, 'ready.minpeers': 0 } })
  await node.call('miner_start')
  await clock.advance(MINUTE_MS)
  expect([node.stalls(), (await node.ready()).status]).toEqual([[], 200])

  const absent = maker.accounts[0]
  await node.call('clique_propose', toHex(absent.address), true)
  await clock.advance(2000 + SOON_MS)
  expect((await node.ready()).status).toBe(503)
  const { why, remedy } = await node.says('signers_missing', 0)
  expect(why).toBe(
    `block ${node.height() + 1} must come from ${toHex(absent.address)}; this signer has sealed too recently`,
  )
  expect(remedy).toContain('2 of the 2 signers')
  expect(await node.ready()).toMatchObject({
    reasons: expect.arrayContaining([`it is stalled: ${why}; ${remedy}`]),
    stalls: expect.arrayContaining([{ reason: 'signers_missing', why, remedy }]),
  })
  expect(await node.scrape()).toContain('keelson_stalled{reason="signers_missing"} 1')

  await clock.advance(5.5 * MINUTE_MS)
  expect(node.stalls().filter(({ reason }) => reason === 'signers_missing')).toHaveLength(6)

  const newcomer = await addNode({ key: absent.key })
  await connect(newcomer, node)
  await newcomer.call('miner_start')
  await clock.advance(SOON_MS)
  expect(node.logged('The stall is over')).toContainEqual(expect.objectContaining({ reason: 'signers_missing' }))
  expect(await node.ready()).toEqual({ status: 200, ready: true, head: node.height(), reasons: [] })
  expect(await node.scrape()).toContain('keelson_stalled{reason="signers_missing"} 0')
})

test('signers that cover for an absent one are not stalled, and their follower says when too few are left', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ signers: 3, period: 1 })
  const [ann, bob] = [await addNode({ key: maker.signers[0].key }), await addNode({ key: maker.signers[1].key })]
  const follower = await addNode()
  for (const node of [bob, follower]) await connect(node, ann)
  for (const node of [ann, bob]) await node.call('miner_start')
  await clock.advance(MINUTE_MS)
  expect([ann, bob, follower].flatMap((node) => node.stalls())).toEqual([])
  await bob.call('miner_stop')
  expect((await follower.says('signers_missing', SOON_MS)).why).toContain(toHex(maker.signers[2].address))
  expect((await bob.says('not_sealing', SOON_MS)).remedy).toContain('miner_start')
  expect(follower.reasons()).toEqual(['signers_missing'])
})

test('a sealing account that is not a signer, or is locked, is named', async () => {
  const { maker, addNode } = faultyWorld()
  const node = await addNode({ key: maker.accounts[0].key })
  await node.call('miner_start')
  expect((await node.says('not_authorised', SOON_MS)).why).toContain(toHex(maker.accounts[0].address))
  await node.call('miner_setEtherbase', toHex(maker.signers[0].address))
  expect((await node.says('signer_locked', SOON_MS)).remedy).toContain('--unlock')
})

test('a clock that is behind is named, by a signer and by a follower', async () => {
  const { maker, addNode, connect } = faultyWorld(PAST)
  const signer = await addNode({ key: maker.signers[0].key, offsetMs: -HOUR_MS })
  await signer.call('miner_start')
  expect((await signer.says('clock_behind', SOON_MS)).why).toMatch(/is 54m\d+s ahead of this machine's clock/)

  const [source, follower] = [await addNode({ key: maker.signers[0].key }), await addNode({ offsetMs: -MINUTE_MS })]
  await connect(follower, source)
  await source.call('miner_start')
  await follower.says('clock_behind', SOON_MS)
  expect([signer.reasons(), follower.reasons()]).toEqual([['clock_behind'], ['clock_behind']])
})

test.for(['full', 'light'])('a %s node with no peers says why it has none', async (syncmode) => {
  const node = await faultyWorld().addNode({ settings: { syncmode } })
  expect((await node.says('no_peers', SOON_MS)).why).toContain('nobody to dial')
  expect(node.reasons()).toEqual(['no_peers'])
})

test('a node that missed a fork is warned before it, and says so when it has stopped there', async () => {
  const { forkBlocks } = new ChainMaker({ fork: 'berlin' }).genesis.config
  const world = faultyWorld({ fork: 'berlin', config: { forkBlocks: { ...forkBlocks, london: 4 } } })
  const { maker, clock, addNode, connect } = world
  const signer = await addNode({ key: maker.signers[0].key })
  const node = await addNode({ genesis: withConfig(maker.genesis, { forkBlocks }), settings: MONITORED })
  await connect(node, signer)
  expect(node.lines.filter(({ level }) => level === 'warn')).toMatchObject([
    { message: expect.stringContaining('has scheduled a fork'), fields: { at: 4n } },
  ])
  await signer.call('miner_start')
  await clock.until(() => signer.height() === 4)
  const { why, remedy, head } = await node.says('missed_fork', SOON_MS)
  expect([head, why, remedy]).toEqual([3, expect.stringContaining('a fork at 4'), expect.stringContaining('init')])
  expect([(await node.ready()).status, node.reasons()]).toEqual([503, ['blocks_refused', 'missed_fork']])
  expect(signer.stalls()).toEqual([])

  await signer.call('miner_stop')
  expect((await signer.says('peers_missed_fork', MINUTE_MS)).why).toContain('lack the fork at 4')
})

test('a block that fails in execution is named', async () => {
  const { maker, addNode, connect } = faultyWorld(PAST)
  const [node, peer] = [await addNode(), await addNode()]
  await connect(node, peer)
  const [block] = maker.extend(1)
  const bad = createBlock(sealCliqueHeader({ ...block.header, stateRoot: ZERO_HASH }, maker.signers[0].key), block)
  await peer.parts.eth.peers()[0].sendNewBlock(bad.raw, 3n)
  expect((await node.says('blocks_refused', SOON_MS)).why).toMatch(/^block 1 .* its state root is/)
})

test('a reorg that is too deep is named', async () => {
  const { maker, addNode } = faultyWorld(PAST)
  const [node, peer] = [await addNode({ settings: { 'history.state': 2 } }), await addNode()]
  const genesis = maker.head
  await node.importBlocks(maker.extend(8, { transactions: 1 }))
  await peer.importBlocks(maker.extend(12, { parent: genesis }))
  node.parts.network.addStatic(peer.enode)
  expect((await node.says('reorg_too_deep', SOON_MS)).remedy).toContain('--history.state')
})

test('a fork that this release lacks is named, by a signer and by a follower', async () => {
  const { maker, addNode } = faultyWorld()
  const genesis = withConfig(maker.genesis, { unsupportedFork: { name: 'Next', time: START_SECONDS + 5n } })
  const [signer, follower] = [await addNode({ genesis, key: maker.signers[0].key }), await addNode({ genesis })]
  await signer.call('miner_start')
  for (const node of [signer, follower]) {
    expect(await node.says('unsupported_fork', 2 * SOON_MS)).toMatchObject({ remedy: 'upgrade Keelson' })
  }
})

test.for(['full', 'light'])('a full disk is named by a signer and by a %s follower', async (syncmode) => {
  const { maker, clock, addNode, connect } = faultyWorld()
  const [signer, node] = [await addNode({ key: maker.signers[0].key }), await addNode({ settings: { syncmode } })]
  await connect(node, signer)
  await signer.call('miner_start')
  await clock.until(() => node.height() === 2)
  node.disk.isFull = true
  await node.says('disk_full', SOON_MS)
  signer.disk.isFull = true
  await signer.says('disk_full', SOON_MS)
  expect([signer.reasons(), node.reasons()]).toEqual([['disk_full'], ['disk_full']])
})

test('a merged chain says whether its consensus client is absent, stuck, wrong or silent', async () => {
  const { maker, clock, addNode } = faultyWorld({ engine: 'beacon' })
  const node = await addNode()
  expect((await node.says('no_consensus_client', MINUTE_MS)).remedy).toContain('--synctarget')
  const client = consensusClient(node.call)
  await client.choose(toHex(maker.head.hash))
  await node.says('consensus_client_stuck', 2000)
  await node.says('consensus_client_silent', 40_000)

  const [block] = maker.extend(1)
  await client.sendBlock(createBlock(createHeader({ ...block.header, stateRoot: ZERO_HASH }), block))
  expect((await node.says('blocks_refused', 2000)).why).toContain('state root')
  await expect(client.sendBlock(block, 'cancun')).rejects.toThrow('Unsupported fork')
  await node.says('fork_mismatch', 2000)
  await client.sendBlock(block)
  await client.choose(toHex(block.header.hash))
  await clock.advance(2000)
  expect(node.logged('The stall is over').at(-1)).toMatchObject({ head: 1 })
})

test.for([
  ['full', 'sync_stalled'],
  ['light', 'no_light_server'],
])('a %s node whose target no peer has says %s', async ([syncmode, reason]) => {
  const { maker, addNode, connect } = faultyWorld({ engine: 'beacon' })
  const [block] = maker.extend(1)
  const node = await addNode({ settings: { syncmode, synctarget: toHex(block.header.hash) } })
  await connect(node, await addNode())
  await node.says(reason, MINUTE_MS)
  expect(node.reasons()).toEqual([reason])
})

test('a late head with no cause in sight is reported too', async () => {
  const { addNode, connect } = faultyWorld({ engine: 'ethash' })
  const node = await addNode()
  await connect(node, await addNode())
  expect((await node.says('no_blocks', 3 * MINUTE_MS)).why).toMatch(/^no block has come for 2m/)
})

test('with a period of 0 an idle chain is not stalled, and one whose transaction waits is', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ period: 0, signers: 2 })
  const node = await addNode({ key: maker.signers[0].key, settings: { ...MONITORED, maxpeers: 0 } })
  const send = (to, ...args) => to.call('eth_sendRawTransaction', toHex(transfer(...args).raw))
  await node.call('miner_start')
  await send(node, maker.accounts[1], 0, { maxFeePerGas: 1n, maxPriorityFeePerGas: 1n })
  await send(node, maker.accounts[0], 0)
  await clock.advance(10 * MINUTE_MS)
  expect([node.height(), node.stalls(), (await node.ready()).status]).toEqual([1, [], 200])
  await send(node, maker.accounts[0], 1)
  await node.says('signers_missing', SOON_MS)
  expect((await node.ready()).status).toBe(503)

  // The signers may only want a higher tip, so a node with peers keeps its traffic.
  const follower = await addNode({ settings: MONITORED })
  await connect(follower, await addNode())
  await send(follower, maker.accounts[0], 0)
  await follower.says('signers_missing', SOON_MS)
  expect(await follower.ready()).toMatchObject({ status: 200, stalls: [{ reason: 'signers_missing' }] })
})

test('an early block that is stored in the end, on a side branch, leaves an idle chain with no stall', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ period: 0, ...PAST })
  const [node, peer] = [await addNode(), await addNode()]
  const [genesis, main] = [maker.head, maker.extend(2)]
  const [early] = maker.extend(1, { parent: genesis, choose: () => ({ timestamp: START_SECONDS + 3n }) })
  for (const each of [node, peer]) await each.importBlocks(main)
  await connect(node, peer)
  await peer.parts.eth.peers()[0].sendNewBlock(early.raw, 3n)
  await clock.advance(MINUTE_MS)
  expect([node.chain.header(early.header.hash)?.number, node.height(), node.stalls()]).toEqual([1, 2, []])
})

test('one peer with a bad block does not make an idle chain a stalled one', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ period: 0, ...PAST })
  const [node, honest, wrong] = [await addNode(), await addNode(), await addNode()]
  for (const peer of [honest, wrong]) await connect(peer, node)
  const [block] = maker.extend(1)
  const bad = createBlock(sealCliqueHeader(block.header, maker.accounts[0].key), block)
  await wrong.parts.eth.peers()[0].sendNewBlock(bad.raw, 3n)
  await clock.advance(MINUTE_MS)
  expect([node.logged('Dropped a peer').length, node.stalls()]).toEqual([1, []])
})

test.for([
  ['0', 200],
  ['1m', 503],
])('with --ready.maxage %s, a stall counts only after that long', async ([maxage, status]) => {
  const { clock, addNode } = faultyWorld({ timestamp: START_SECONDS + 600n })
  const node = await addNode({ settings: { ...MONITORED, maxpeers: 0, 'ready.maxage': maxage } })
  await node.says('clock_behind', SOON_MS)
  expect(await node.ready()).toMatchObject({ status: 200, stalls: [{ reason: 'clock_behind' }] })
  await clock.advance(MINUTE_MS)
  expect((await node.ready()).status).toBe(status)
})

test("a plugin's stalls show like any other, are bounded, and end with it", async () => {
  const stall = (reason) => ({ reason, why: 'the feed is down', remedy: 'restart it' })
  let told = [stall('feed_down')]
  const plugin = definePlugin({ name: 'feed', start: (context) => void reportStalls(context, () => told) })
  const { clock, addNode } = faultyWorld({ period: 0 })
  const node = await addNode({ plugins: [plugin], settings: { ...MONITORED, maxpeers: 0 } })
  await node.says('feed_down', 3000)
  expect(await node.ready()).toMatchObject({ status: 503, stalls: told })
  told = [stall('Not a label'), undefined]
  expect((await node.says('bad_report', 3000)).why).toContain('feed/')
  for (let round = 0; round < 10; round++) {
    told = Array.from({ length: 100 }, (_, index) => stall(`reason_${round}_${index}`))
    await clock.advance(1000)
  }
  expect((await node.scrape()).match(/^keelson_stalled\{/gm)).toHaveLength(65)
  told = stall('not_in_a_list')
  await clock.advance(SOON_MS)
  expect(node.logged('Plugin failed')).toMatchObject([{ plugin: 'feed', error: { code: 'BAD_REPORT' } }])
  expect((await node.ready()).status).toBe(200)
})

test('an isolated plugin reports in the same way', async () => {
  const path = join(temporaryFolder(), 'feed.mjs')
  writeFileSync(
    path,
    `import { reportStalls } from '${pathToFileURL('dist/plugin/index.js')}'
    const stalls = [{ reason: 'feed_down', why: 'the feed is down', remedy: 'restart it' }]
    export default { name: 'feed', isolated: true, start: (context) => void reportStalls(context, () => stalls) }`,
  )
  const node = await nodeForTest({ plugins: [path] })
  await eventually(() => node.lines.some(({ fields }) => fields.reason === 'feed_down'))
  expect(node.plugin('feed')).toMatchObject({ isolated: true, status: 'STARTED' })
})

test('a stall that comes and goes does not flood the log', async () => {
  let checks = 0
  const check = () => (checks++ % 4 < 2 ? [{ reason: 'feed_down', why: 'it is down', remedy: 'restart it' }] : [])
  const plugin = definePlugin({ name: 'feed', start: (context) => void reportStalls(context, check) })
  const { clock, addNode } = faultyWorld({ period: 0 })
  const node = await addNode({ plugins: [plugin] })
  await clock.advance(55_000)
  expect([node.stalls().length, node.logged('The stall is over').length]).toEqual([3, 3])
})

test('the manual lists every reason, and no other', () => {
  const sources = readdirSync('src/plugins', { recursive: true })
    .filter((file) => /(stall.*|client-watch)\.ts$/.test(file))
    .map((file) => readFileSync(`src/plugins/${file}`, 'utf8'))
  const raised = Array.from(sources.join().matchAll(/reason: '(\w+)'/g), ([, reason]) => reason)
  const [, section] = readFileSync('docs/monitoring.md', 'utf8').split(/### Reasons|### From a plugin/)
  const listed = Array.from(section.matchAll(/^\| `(\w+)`/gm), ([, reason]) => reason)
  expect(listed.sort()).toEqual([...Object.keys(REMEDIES), ...raised].sort())
})
