import { expect, test } from 'vitest'
import { lookup } from '../../src/p2p/discovery/lookup.ts'
import { NodeTable } from '../../src/p2p/discovery/table.ts'
import { SimulatedClock, seededRandom } from '../../src/testing/index.ts'

const SELF = '0'.repeat(64)
const range = (length) => Array.from({ length }, (_, index) => index)
const nodeAt = (distance, index, ip = '10.0.0.1') => {
  const id = (2n ** BigInt(distance - 1) + BigInt(index)).toString(16).padStart(64, '0')
  return { id, ip, udpPort: 30303, tcpPort: 30303 }
}

function tableOf(nodes) {
  const table = new NodeTable(SELF, new SimulatedClock())
  for (const node of nodes) table.confirm(node)
  return table
}

test.each([
  ['one /24', (index) => `203.0.113.${index}`, 2, 10],
  ['one /48', (index) => `2001:db8:1:${index}::1`, 2, 10],
  ['many subnets', (index) => `198.18.${index}.1`, 16, 80],
  ['a LAN', (index) => `192.168.0.${index}`, 16, 80],
  ['loopback', () => '127.0.0.1', 16, 80],
])('nodes from %s', (_, ipOf, inBucket, inTable) => {
  expect(tableOf(range(20).map((index) => nodeAt(256, index, ipOf(index)))).nodes()).toHaveLength(inBucket)
  const spread = range(80).map((index) => nodeAt(256 - (index % 10), index, ipOf(index)))
  expect(tableOf(spread).nodes()).toHaveLength(inTable)
})

test('a node cannot get round the subnet limit by moving', () => {
  const table = tableOf(['203.0.113.1', '203.0.113.2', '198.51.100.1'].map((ip, index) => nodeAt(256, index, ip)))
  table.confirm(nodeAt(256, 2, '203.0.113.3'))
  expect(table.nodes().map(({ ip }) => ip)).not.toContain('203.0.113.3')
})

test('a node gives way to a spare only when it has failed twice at its own address', () => {
  const nodes = range(17).map((index) => nodeAt(256, index))
  const table = tableOf(nodes)
  const ids = () => table.nodes().map(({ id }) => id)
  for (const ip of ['10.9.9.9', '10.9.9.9', nodes[0].ip]) table.fail({ ...nodes[0], ip })
  expect(ids()).toEqual(nodes.slice(0, 16).map(({ id }) => id))
  expect(table.takeDue().id).toBe(nodes[0].id)
  table.fail(nodes[0])
  expect(ids()).toEqual(nodes.slice(1).map(({ id }) => id))
})

test('a node that is heard from often is still checked', async () => {
  const clock = new SimulatedClock()
  const table = new NodeTable(SELF, clock)
  const checks = []
  for (const step of range(7)) {
    table.confirm(nodeAt(256, 0))
    if (table.takeDue()) checks.push(step)
    await clock.advance(20_000)
  }
  expect(checks).toEqual([3, 6])
})

test('a lookup ends even if every node invents closer ones', async () => {
  let distance = 256
  let queries = 0
  const query = async () => {
    queries++
    return [nodeAt(--distance, 0)]
  }
  for await (const _ of lookup(SELF, [nodeAt(256, 0)], query));
  expect(queries).toBe(64)
})

test('a lookup gets past silent nodes to the closest one', async () => {
  const random = seededRandom(3)
  const all = range(200).map(() => ({ id: random.bytes(32).toString('hex') }))
  all.sort((a, b) => (a.id < b.id ? -1 : 1))
  const query = async (node) => {
    const at = all.indexOf(node)
    return at % 3 === 1 ? undefined : all.slice(Math.max(0, at - 16), at)
  }
  const found = []
  for await (const node of lookup(SELF, [all[198]], query)) found.push(node)
  expect(found).toContain(all[0])
})
