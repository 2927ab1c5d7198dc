import { getEventListeners } from 'node:events'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { Feed } from '../../src/runtime/feed.ts'
import { GiB, KiB } from '../../src/runtime/units.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker, simulatedEnvironment } from '../../src/testing/index.ts'
import { lightWorld } from '../support/light.ts'

afterEach(() => vi.restoreAllMocks())

test("what an import holds in memory is bounded in bytes, by the container's limit", async () => {
  const maker = new ChainMaker()
  const blocks = maker.extend(12, { transactions: 4 })
  /** An account that every block changes is written once each time that the buffer is emptied. */
  async function accountWritesUnder(limitBytes) {
    vi.spyOn(process, 'constrainedMemory').mockReturnValue(limitBytes)
    const database = createMemoryDatabase()
    const { reader, writer, close } = await openChain({ genesis: maker.genesis, database }, simulatedEnvironment())
    onTestFinished(close)
    const put = vi.spyOn(database.table('accounts'), 'put')
    await writer.importBlocks(blocks.map(({ raw }) => raw))
    expect(reader.head().hash).toEqual(maker.head.hash)
    return put.mock.calls.length
  }
  const roomy = await accountWritesUnder(GiB)
  expect(await accountWritesUnder(16 * KiB)).toBeGreaterThan(2 * roomy)
})

test('listeners and timers do not pile up as peers, blocks, calls and filters come and go', async () => {
  const feeds = vi.spyOn(Feed.prototype, 'subscribe').mock.contexts
  const signals = vi.spyOn(AbortSignal.prototype, 'addEventListener').mock.contexts
  const world = lightWorld({ blocks: 2 })
  const { maker, clock, simulation } = world
  const server = await world.addServer()
  const clients = [await world.addFull(), await world.addLight([])]

  async function round() {
    await server.importBlocks(maker.extend(1, { transactions: 1 }))
    for (const client of clients) {
      await simulation.connect(client, server)
      await world.reached(client)
      await client.call('eth_getBalance', toHex(maker.accounts[0].address), 'latest')
      await client.call('eth_unsubscribe', await client.call('eth_subscribe', 'newHeads'))
      await client.call('eth_uninstallFilter', await client.call('eth_newBlockFilter'))
      await client.call('admin_removePeer', server.enode)
    }
    await clock.advance(60_000)
    // A signal of work that has ended may keep its listeners, and is freed with them. Only one that lasts can grow.
    const onSignals = [...new Set(signals)].map((signal) => getEventListeners(signal, 'abort').length)
    const onFeeds = [...new Set(feeds)].reduce((sum, feed) => sum + feed.size, 0)
    return { onFeeds, onOneSignal: Math.max(...onSignals), timers: clock.pendingTimers }
  }

  await round()
  const early = await round()
  for (let count = 0; count < 12; count++) await round()
  expect(await round()).toEqual(early)
})
