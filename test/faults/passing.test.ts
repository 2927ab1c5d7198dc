import { expect, test } from 'vitest'
import { PayloadBuild } from '../../src/engine/payload-builds.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { devKeys } from '../../src/plugins/dev/accounts.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { sleepUntil } from '../../src/runtime/clock.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { TaskGroup } from '../../src/runtime/tasks.ts'
import { HOUR_MS, MINUTE_MS } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { faultyWorld, START_SECONDS, settableClock } from '../support/stalls.ts'
import { transfer } from '../support/transactions.ts'

const ageMs = (node, clock) => clock.now() - Number(node.chain.head().timestamp) * 1000

test('a signer whose clock was an hour behind seals once it is corrected, with the right time', async () => {
  const { maker, clock, addNode } = faultyWorld()
  const node = await addNode({ key: maker.signers[0].key, offsetMs: -HOUR_MS })
  await node.call('miner_start')
  await clock.advance(MINUTE_MS)
  expect(node.height()).toBe(0)
  node.wall.offsetMs = 0
  await clock.until(() => node.height() === 1, 2000)
  expect(ageMs(node, clock)).toBeLessThan(2000)
})

test('a signer whose clock is set back from an hour ahead, while it waits out of turn, does not wait an hour', async () => {
  const { maker, clock, addNode } = faultyWorld({ signers: 3 })
  const outOfTurn = maker.signers.toSorted((a, b) => a.address.compare(b.address))[0]
  const node = await addNode({ key: outOfTurn.key, offsetMs: HOUR_MS })
  await node.call('miner_start')
  await clock.advance(100)
  node.wall.offsetMs = 0
  await clock.until(() => node.height() === 1, 5000)
  expect([node.chain.head().difficulty, ageMs(node, clock) >= 0]).toEqual([1n, true])
})

test.for([HOUR_MS, -HOUR_MS])('a short wait for a time of day ends when the clock is set by %i ms', async (jumpMs) => {
  const { clock } = simulatedEnvironment()
  const wall = settableClock(clock, 0)
  const waiting = sleepUntil(wall, wall.now() + 20_000, new AbortController().signal, 30_000)
  await clock.advance(5000)
  wall.offsetMs = jumpMs
  await clock.settle(waiting)
  expect(clock.monotonic()).toBe(6000)
})

test('a follower whose clock was behind catches up once it is corrected', async () => {
  const { maker, clock, addNode, connect } = faultyWorld()
  const [holder, node] = [await addNode({ offsetMs: 2 * HOUR_MS }), await addNode({ offsetMs: -HOUR_MS })]
  await holder.importBlocks(maker.extend(5))
  await connect(node, holder)
  await clock.advance(11 * MINUTE_MS)
  expect(node.height()).toBe(0)
  node.wall.offsetMs = 0
  await clock.until(() => node.height() === 5, 4000)
})

test.for([
  ['its clock was behind', (node, isOn) => (node.wall.offsetMs = isOn ? -HOUR_MS : 0)],
  ['its disk was full', (node, isOn) => (node.disk.isFull = isOn)],
])('two signers go on after one missed the only block that was sent, because %s', async ([, setFault]) => {
  const { maker, clock, addNode, connect } = faultyWorld({ signers: 2 })
  const [ann, bob] = [await addNode({ key: maker.signers[0].key }), await addNode({ key: maker.signers[1].key })]
  await connect(ann, bob)
  setFault(bob, true)
  await ann.call('miner_start')
  await clock.advance(MINUTE_MS)
  expect([ann.height(), bob.height()]).toEqual([1, 0])
  setFault(bob, false)
  await clock.until(() => bob.height() === 1, 15_000)
  await bob.call('miner_start')
  await clock.until(() => ann.height() === 4, 15_000)
})

test('a block that was announced, and whose fetch timed out, is downloaded', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ timestamp: START_SECONDS - 300n })
  const [node, peer] = [await addNode(), await addNode()]
  await connect(node, peer)
  const [remote] = node.parts.eth.peers()
  const { getHeaders } = remote
  remote.getHeaders = () => Promise.reject(new KeelsonError('TIMEOUT', 'it did not answer'))
  await peer.importBlocks(maker.extend(1))
  await peer.parts.eth.peers()[0].sendNewBlockHashes([maker.head])
  await clock.advance(2000)
  expect(node.height()).toBe(0)
  remote.getHeaders = getHeaders
  await clock.until(() => node.height() === 1, 10_000)
})

test('a node that was sealing with the wrong account seals once it is given the right one', async () => {
  const { maker, clock, addNode } = faultyWorld()
  const node = await addNode({ key: maker.signers[0].key })
  node.parts.services.get(Accounts).unlock(maker.accounts[0].key)
  await node.call('miner_setEtherbase', toHex(maker.accounts[0].address))
  await node.call('miner_start')
  await clock.advance(10_000)
  await node.call('miner_setEtherbase', toHex(maker.signers[0].address))
  await clock.until(() => node.height() === 1, 2000)
})

test.for([0, 1])('--dev with a period of %i outlasts a full disk, and says so', async (period) => {
  const { clock, addNode } = faultyWorld()
  const node = await addNode({ genesis: undefined, settings: { dev: true, 'dev.period': period } })
  const tx = transfer({ key: devKeys()[0] }, 0)
  node.disk.isFull = true
  await node.call('eth_sendRawTransaction', toHex(tx.raw))
  await clock.advance(50_000)
  expect(node.plugins.list().find(({ name }) => name === 'dev')).toMatchObject({ status: 'STARTED' })
  expect([node.height(), node.logged('Could not seal a block').length, node.reasons()]).toEqual([0, 1, ['disk_full']])
  node.disk.isFull = false
  await clock.until(() => node.chain.findTransaction(tx.hash), 3000)
  await clock.until(() => node.logged('The stall is over').length > 0, 3000)
})

test('a light client that could not store a trusted head stores it when there is room', async () => {
  const { maker, clock, addNode, connect } = faultyWorld({ engine: 'beacon' })
  const [holder, node] = [await addNode(), await addNode({ settings: { syncmode: 'light' } })]
  await holder.importBlocks(maker.extend(3))
  await connect(node, holder)
  node.disk.isFull = true
  node.parts.sync.syncTo(maker.head.hash)
  await clock.advance(10_000)
  expect(node.height()).toBe(0)
  node.disk.isFull = false
  await clock.until(() => node.height() === 3, 5000)
})

test('a light server outlasts a checkpoint that it could not build', async () => {
  const { maker, clock, addNode } = faultyWorld({ timestamp: START_SECONDS - 3000n })
  const node = await addNode({ settings: { 'light.serve': 50, 'light.sectionsize': 8 } })
  const { jobs } = node.parts
  const { run } = jobs
  node.parts.writer.updates.subscribe(() => (jobs.run = () => Promise.reject(new Error('too many open files'))))
  await node.importBlocks(maker.extend(40))
  await clock.advance(10_000)
  jobs.run = run
  expect(node.logged('Could not build a checkpoint')).toMatchObject([{ why: 'too many open files' }])
  await clock.until(() => node.logged('Built a checkpoint').length > 0, 5000)
})

test('a payload whose builds failed is built when it is asked for again', async () => {
  const env = simulatedEnvironment()
  let isDown = true
  const build = async (empty) => {
    if (isDown) throw new Error('no thread')
    return { empty, fees: 0n }
  }
  const payload = new PayloadBuild(1n, build, { ...env, tasks: new TaskGroup(env.clock, () => {}) })
  await expect(env.clock.settle(payload.take())).rejects.toThrow('no thread')
  isDown = false
  expect(await env.clock.settle(payload.take())).toEqual({ empty: false, fees: 0n })
})

test('transaction gossip outlasts threads that could not start for the first peer', async () => {
  const { maker, clock, addNode, connect } = faultyWorld()
  const [node, peer] = [await addNode(), await addNode()]
  const { jobs } = node.parts
  const { run } = jobs
  jobs.run = () => Promise.reject(new Error('too many open files'))
  await connect(node, peer)
  jobs.run = run
  const hash = await node.call('eth_sendRawTransaction', toHex(transfer(maker.accounts[0], 0).raw))
  await clock.advance(3000)
  expect(await peer.call('eth_getTransactionByHash', hash)).toMatchObject({ hash })
})
