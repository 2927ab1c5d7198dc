import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../src/plugin/index.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { eventually, testPlugin } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

/** Keeps the hashes of the blocks that it has been given, and fails if one does not fit. */
function stackPlugin(options = {}) {
  return {
    name: 'stack',
    start({ follow, rpc, store }) {
      rpc.add('stack_all', () => store.entries().map(([, hash]) => hash))
      const keyOf = ({ header }) => String(header.number).padStart(6, '0')
      follow({
        ...options,
        commit(batch) {
          for (const block of batch.reverted) {
            expect(store.entries({ reverse: true, limit: 1 })).toEqual([[keyOf(block), toHex(block.header.hash)]])
            store.delete(keyOf(block))
          }
          for (const block of batch.applied) {
            expect(store.get(keyOf(block))).toBeUndefined()
            store.set(keyOf(block), toHex(block.header.hash))
          }
          return options.commit?.(batch)
        },
      })
    },
  }
}

async function harnessFor(plugin) {
  const harness = await testPlugin(plugin, { settings: { nothreads: true } })
  onTestFinished(() => harness.stop())
  return harness
}

function canonical({ node: { chain } }, first) {
  const count = Math.max(0, chain.head().number - first + 1)
  return Array.from({ length: count }, (_, index) => toHex(chain.canonicalHash(first + index)))
}

test('follows commits, reorgs, a rewind, and a reorg that happened while it was down', async () => {
  const harness = await harnessFor(stackPlugin())
  const steps = [
    () => harness.commit(140),
    () => harness.reorg(3),
    () => harness.reorg(2, 0),
    () => harness.restart(() => harness.reorg(20, 5)),
    () => harness.restart(),
  ]
  for (const step of steps) {
    await step()
    expect(await harness.request('stack_all')).toEqual(canonical(harness, 0))
  }
})

test('starts from a chosen block, and never reverts one that it was not given', async () => {
  const harness = await harnessFor(stackPlugin({ from: 4 }))
  await harness.commit(6)
  expect(await harness.request('stack_all')).toHaveLength(3)
  await harness.reorg(5, 1)
  expect(await harness.request('stack_all')).toEqual([])
  await harness.commit(4)
  expect(await harness.request('stack_all')).toEqual(canonical(harness, 4))
})

test('"latest" is fixed on the first run, so blocks that come while it is down are not skipped', async () => {
  const harness = await harnessFor(stackPlugin({ from: 'latest' }))
  await harness.restart(() => harness.commit(3))
  expect(await harness.request('stack_all')).toEqual(canonical(harness, 1))
})

test('gives receipts, senders and state changes, for reverted blocks too', async () => {
  const batches = []
  const harness = await harnessFor(stackPlugin({ from: 1, changes: true, commit: (batch) => void batches.push(batch) }))
  const to = Buffer.alloc(20, 7)
  await harness.commit(1, { fill: (block) => block.send({ to, value: 5n }) })
  await harness.caughtUp()
  await harness.reorg(1)
  await harness.caughtUp()
  for (const block of [batches[0].applied[0], batches[1].reverted[0]]) {
    expect(block).toMatchObject({ receipts: [{ outcome: true }], senders: [harness.maker.accounts[0].address] })
    const change = block.changes.find(({ address }) => address.equals(to))
    expect([change.before, change.after.balance]).toEqual([undefined, 5n])
  }
})

test.each([
  ['throws', () => JSON.parse('')],
  ['is asynchronous', async () => {}],
])('a commit that %s writes nothing, and its blocks come again', async (_, fault) => {
  const options = { from: 1, commit: fault }
  const harness = await harnessFor(stackPlugin(options))
  await harness.commit(2)
  await expect(harness.caughtUp()).rejects.toMatchObject({ code: 'PLUGIN_FAILED' })
  options.commit = undefined
  await harness.restart()
  expect(await harness.request('stack_all')).toEqual(canonical(harness, 1))
})

test('a SIGKILL between the writes of a batch and its commit counts no block twice', async () => {
  const harness = await harnessFor('test/plugin/fixtures/fragile-counter.js')
  await harness.commit(2)
  expect(await harness.request('counter_blocks')).toBe(2)
  await harness.request('counter_dieInNextCommit')
  await harness.reorg(1, 4)
  expect([await harness.request('counter_blocks'), harness.plugin.restarts]).toEqual([5, 1])
})

test('import does not wait for a follower, which stops rather than skip history that has gone', async () => {
  const { promise: gate, resolve: release } = deferred()
  const plugin = stackPlugin({ changes: true, prepare: () => gate })
  const node = await nodeForTest({ plugins: [plugin], settings: { 'history.state': 4 } })
  for (let i = 0; i < 15; i++) await node.importBlocks(node.maker.extend(10))
  expect(node.chain.oldestState()).toBeGreaterThan(10)
  release()
  await eventually(() => node.plugin('stack').status === 'STOPPED')
  expect(node.plugin('stack').error).toMatch(/does not have the state changes of blocks \d+ to \d+/)
})

test('the store gives ranges in order, and undoes a write that throws', async () => {
  const started = deferred()
  await harnessFor({ name: 'keeper', start: started.resolve })
  const { store } = await started.promise
  for (const key of ['b/2', 'a', 'b/1', 'b/é', 'c']) store.set(key, { key, big: 1n })
  const keys = (range) => store.entries(range).map(([key]) => key)
  expect(keys({ prefix: 'b/' })).toEqual(['b/1', 'b/2', 'b/é'])
  expect(keys({ prefix: 'b/', reverse: true, limit: 2 })).toEqual(['b/é', 'b/2'])
  expect(keys({ prefix: 'b/', start: 'a' })).toHaveLength(3)
  expect(keys({ start: 'b/2', reverse: true })).toEqual(['b/2', 'b/1', 'a'])
  expect(() => store.write(() => [store.delete('a'), store.set('', 1)])).toThrow(/1 to 511 bytes/)
  expect(store.get('a')).toEqual({ key: 'a', big: 1n })
})
