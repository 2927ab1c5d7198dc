import { expect, onTestFinished, test } from 'vitest'
import { BlockArrived } from '../../src/plugin/events.ts'
import { BlockPublisher } from '../../src/plugins/block-gossip/service.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { ChainMaker, Simulation } from '../../src/testing/index.ts'

const maker = new ChainMaker({ fork: 'london' })
const blocks = maker.extend(40, { fill: (block, index) => block.sendRandom(index === 0 ? 3 : 0) })

/** Three whole nodes in a line, 10 ms apart. */
async function line(lastSettings = {}) {
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const first = await simulation.addNode()
  const middle = await simulation.addNode()
  const last = await simulation.addNode({ settings: lastSettings })
  await simulation.connect(first, middle)
  await simulation.connect(middle, last)
  const arrivals = []
  for (const node of simulation.nodes) node.bus.on(BlockArrived, (arrival) => void arrivals.push(arrival))
  const { clock } = simulation
  async function sealUpTo(number) {
    await first.importBlocks(blocks.slice(0, number))
    first.parts.services.get(BlockPublisher).publish(blocks[number - 1].raw)
    await clock.until(() => last.chain.head().number === number, 10_000)
  }
  return { clock, first, middle, last, arrivals, sealUpTo }
}

test('a sealed block crosses a line of nodes, and each reports its arrival', async () => {
  const { clock, first, middle, arrivals, sealUpTo } = await line()
  const startMs = clock.now()
  await sealUpTo(1)
  const id = { number: 1, hash: blocks[0].header.hash }
  expect(arrivals).toEqual([
    { ...id, via: 'sealed', peer: undefined, timeMs: startMs },
    { ...id, via: 'push', peer: first.parts.network.id, timeMs: startMs + 10 },
    { ...id, via: 'push', peer: middle.parts.network.id, timeMs: startMs + 20 },
  ])
})

test('a block far ahead is reached by the downloader, and the next node hears of it', async () => {
  const { arrivals, sealUpTo } = await line()
  await sealUpTo(40)
  expect(arrivals.map(({ via }) => via)).toEqual(['sealed'])
})

test('with --fetcher.disable a node follows through the downloader', async () => {
  const { arrivals, sealUpTo } = await line({ 'fetcher.disable': true })
  await sealUpTo(1)
  expect(arrivals).toHaveLength(2)
})

test('transactions cross a line of nodes, from pool to pool', async () => {
  const { clock, first, last } = await line()
  for (const { raw } of blocks[0].transactions) {
    await clock.settle(first.request({ method: 'eth_sendRawTransaction', params: [toHex(raw)] }))
  }
  await clock.advance(100)
  expect(await last.request({ method: 'txpool_status' })).toEqual({ pending: '0x3', queued: '0x0' })
})
