import { expect, test } from 'vitest'
import { shuffled } from '../../src/runtime/random.ts'
import { seededRandom } from '../../src/testing/index.ts'
import { addDiscoverer } from '../support/discovery.ts'
import { simulatedWorld } from '../support/p2p.ts'

/** How many of the nodes the first can reach over the connections between them. */
function reach(nodes) {
  const byId = new Map(nodes.map(({ network }) => [network.id, network]))
  const reached = new Set([nodes[0].network])
  for (const network of reached) for (const { id } of network.peers()) if (byId.has(id)) reached.add(byId.get(id))
  return reached.size
}

test('100 nodes with one bootnode form one network, and heal when half are replaced', {
  timeout: 300_000,
}, async () => {
  const world = simulatedWorld(6, { latencyMs: [20, 20] })
  // It takes no peers, so that it cannot be what holds the network together.
  const bootnode = await addDiscoverer(world, { maxPeers: 0 })
  async function join(count) {
    const joined = []
    while (joined.length < count) {
      joined.push(await addDiscoverer(world, { bootnodes: [bootnode.url()], maxPeers: 12 }))
      await world.clock.advance(20)
    }
    return joined
  }
  const isWhole = (nodes) => nodes.every(({ network }) => network.peerCount >= 3) && reach(nodes) === nodes.length

  const first = shuffled(seededRandom(6), await join(100))
  await world.clock.until(() => isWhole(first), 60_000)

  const [gone, kept] = [first.slice(0, 50), first.slice(50)]
  await world.clock.settle(Promise.all(gone.map((node) => node.stop())))
  const second = [...kept, ...(await join(50))]
  expect(isWhole(second)).toBe(false)
  await world.clock.until(() => isWhole(second), 120_000)
  expect(reach(second)).toBe(100)
})
