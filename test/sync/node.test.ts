// What the rest of a node does while its state is downloaded, and when its head leaps to the pivot.
import { isDeepStrictEqual } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { recordingLog } from '../../src/testing/environment.ts'
import { eventually } from '../../src/testing/index.ts'
import { Simulation } from '../../src/testing/test-node.ts'
import { consensusClient } from '../support/engine.ts'
import { logged, verified } from '../support/sync.ts'

const fill = (block, index) => block.sendRandom(index < 16 ? 2 : 0)

/** An empty node, and a peer with 80 blocks on a slow link. */
async function setUp(maker, options = {}) {
  const blocks = maker.extend(80, { fill })
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const peer = await simulation.addNode({ host: { uploadBytesPerSecond: 2000 } })
  await peer.importBlocks(blocks)
  const lines = []
  const node = await simulation.addNode({ log: recordingLog(lines), ...options })
  const call = (method, ...params) => node.request({ method, params })
  const complaints = () => lines.filter(({ level }) => level === 'warn' || level === 'error')
  return { blocks, simulation, clock: simulation.clock, peer, node, lines, call, complaints }
}

test('a signer seals nothing on the genesis, however long the download takes', async () => {
  const maker = new ChainMaker({ fork: 'london' })
  const { simulation, clock, peer, node, lines, call, complaints } = await setUp(maker)
  node.parts.services.get(Accounts).unlock(maker.signers[0].key)
  await simulation.connect(node, peer)
  await clock.until(() => node.chain.stateDownload())
  await call('miner_start')
  await clock.advance(20_000)
  expect(node.chain.head().number).toBe(0)
  await clock.until(() => node.chain.head().number === 81)
  expect(logged({ lines }, 'Sealed a block').map(({ number }) => number)).toEqual([81])
  expect([complaints(), node.parts.network.peerCount]).toEqual([[], 1])
})

test('progress has the names that geth gives it, and watchers of the head start at the pivot', async () => {
  const followed = []
  const follower = {
    name: 'follower',
    configure: (setup) => setup.collectMetrics(),
    start: ({ follow }) =>
      void follow({ from: 'latest', changes: true, commit: ({ applied }) => void followed.push(...applied) }),
  }
  const { blocks, simulation, clock, peer, node, call } = await setUp(new ChainMaker({ fork: 'london' }), {
    plugins: [follower],
  })
  const received = []
  node.on('message', ({ data }) => received.push(data))
  const resultsOf = (id) => received.filter(({ subscription }) => subscription === id).map(({ result }) => result)
  const [syncing, heads] = [await call('eth_subscribe', 'syncing'), await call('eth_subscribe', 'newHeads')]
  const filter = await call('eth_newBlockFilter')
  await simulation.connect(node, peer)
  await clock.until(() => node.chain.historyHead().number > 0 && node.parts.sync.progress().state?.accounts > 0)
  const { state, queues } = node.parts.sync.progress()
  expect(await call('eth_syncing')).toMatchObject({
    highestBlock: '0x50',
    syncedAccounts: toQuantity(state.accounts),
    syncedAccountBytes: toQuantity(state.accountBytes),
    healedTrienodes: '0x0',
  })
  expect(queues.map(({ name }) => name)).toEqual(expect.arrayContaining(['block bodies', 'headers', 'receipts']))
  expect([await call('eth_blockNumber'), await call('eth_getFilterChanges', filter)]).toEqual(['0x0', []])
  await expect(call('debug_setHead', '0x0')).rejects.toThrow(/no state to rewind/)

  await clock.until(() => node.chain.head().number === 80 && !node.parts.sync.progress())
  await eventually(() => followed.length === 64 && resultsOf(heads).length === 65)
  expect([followed[0].header.number, resultsOf(heads)[0].number]).toEqual([17, '0x10'])
  expect(resultsOf(syncing).slice(-2)).toMatchObject([{ syncing: true, status: { healingTrienodes: '0x0' } }, false])
  const old = blocks[0].transactions[0]
  expect(await call('eth_getTransactionReceipt', toHex(old.hash))).toMatchObject({ blockNumber: '0x1', status: '0x1' })

  const samples = await node.parts.metrics.samples()
  const metric = (name, wanted) =>
    samples.find((sample) => sample.name === `keelson_sync_${name}` && isDeepStrictEqual(sample.labels, wanted)).value
  expect(metric('requests_total', { queue: 'account ranges', outcome: 'delivered' })).toBeGreaterThanOrEqual(16)
  expect(metric('state_items', { kind: 'accounts' })).toBeGreaterThanOrEqual(state.accounts)
  expect(metric('queue_tasks', { queue: 'receipts', state: 'inFlight' })).toBe(0)

  await expect(call('debug_setHead', '0xf')).rejects.toThrow(/oldest state kept is block 16/)
  await expect(call('debug_setHead', '0x51')).rejects.toThrow(/beyond the head/)
  expect([await call('debug_setHead', '0x10'), await call('eth_blockNumber')]).toEqual([null, '0x10'])
  expect(verified(node.chain).blocks).toBe(17)
})

test('the Engine API answers SYNCING until the state is there, even for blocks that are stored', async () => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'shanghai' })
  const { blocks, simulation, clock, peer, node, call, complaints } = await setUp(maker)
  const client = consensusClient(call)
  const choose = async ({ header }) => (await client.choose(toHex(header.hash), { version: 2 })).payloadStatus.status
  const send = async (block) => (await client.sendBlock(block, 'shanghai')).status
  await simulation.connect(node, peer)
  expect([await send(blocks[78]), await choose(blocks[78])]).toEqual(['SYNCING', 'SYNCING'])
  await clock.until(() => node.chain.historyHead().number > 0)
  expect([await send(blocks[0]), await choose(blocks[0])]).toEqual(['SYNCING', 'SYNCING'])
  expect([await send(blocks[79]), await choose(blocks[79])]).toEqual(['SYNCING', 'SYNCING'])
  await clock.until(() => node.chain.head().number === 80)
  expect([await send(blocks[79]), await choose(blocks[79])]).toEqual(['VALID', 'VALID'])
  expect([node.chain.oldestState(), complaints()]).toEqual([15, []])
})
