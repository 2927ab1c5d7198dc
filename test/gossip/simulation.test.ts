import { expect, test } from 'vitest'
import { measureSpread } from '../../bench/gossip/spread.ts'
import { flooding, gossip } from '../../bench/gossip/strategies.ts'
import { regularGraph } from '../../bench/gossip/world.ts'
import { seededRandom } from '../../src/runtime/random.ts'

const SCALE = { nodes: 30, peers: 16, blocks: 2, transactions: 20, blobs: 2 }

test('every node of the simulated graph has the same number of different peers', () => {
  const peers = Array.from({ length: 40 }, () => new Set())
  for (const [a, b] of regularGraph(40, 9, seededRandom(1))) {
    peers[a].add(b)
    peers[b].add(a)
  }
  expect(peers.filter((others, node) => others.size !== 9 || others.has(node))).toEqual([])
})

test('with a tenth of the nodes silent, everything arrives for less traffic than flooding', async () => {
  const [ours, flooded] = [await measureSpread(SCALE, gossip, 'silent'), await measureSpread(SCALE, flooding, 'silent')]
  expect([ours, flooded]).toMatchObject(Array(2).fill({ missed: 0, linksLost: 0 }))
  // The saving grows with the number of peers. The benchmark has 25.
  expect(ours.transactionBytes / flooded.transactionBytes).toBeLessThan(0.65)
  expect(ours.blockBytes / flooded.blockBytes).toBeLessThan(0.5)
  expect(ours.blobDownloads).toBeLessThanOrEqual(1.1)
  expect(flooded.blobDownloads).toBeGreaterThan(5)
})

test('with a tenth of the nodes not reading, everything reaches the others with no fetch timing out', async () => {
  const spread = await measureSpread(SCALE, gossip, 'deaf')
  expect(spread).toMatchObject({ missed: 0, linksLost: 0 })
  expect(Math.max(spread.blockDelayMs, spread.transactionDelayMs)).toBeLessThan(1500)
})
