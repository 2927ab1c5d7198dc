import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { startGreedyClient } from '../../bench/light/greedy.ts'
import { compressVector, decompressVector } from '../../src/protocols/les/bit-vectors.ts'
import { Budget } from '../../src/protocols/les/budget.ts'
import { Turns } from '../../src/protocols/les/turns.ts'
import { LesCode } from '../../src/protocols/les/versions.ts'
import { sleep } from '../../src/runtime/clock.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { noMetrics } from '../../src/runtime/metrics.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { SimulatedClock } from '../../src/testing/index.ts'
import { lightWorld } from '../support/light.ts'

const unknownHashes = (count) => Array.from({ length: count }, () => Buffer.alloc(32, 1))
/** The dearest request that there is. */
const dearRequest = (server) => server.receipts(unknownHashes(128))

async function addClients({ clock, simulation }, server, count) {
  const env = { clock, random: seededRandom('clients'), log: silentLog, metrics: noMetrics }
  const clients = []
  while (clients.length < count) clients.push(await startGreedyClient(server, simulation.network.addHost(), env))
  onTestFinished(() => Promise.all(clients.map((client) => client.stop())))
  await clock.advance(1000)
  return clients
}

test('50 greedy clients are all kept, and get equal parts of the share, while the head moves', async () => {
  const world = lightWorld({ blocks: 1 })
  const server = await world.addServer()
  const clients = await addClients(world, server, 50)
  const connections = clients.map((client) => client.server())
  for (const [index, client] of clients.entries()) client.flood(dearRequest, index % 2 === 0 ? 1 : 4)
  for (let block = 0; block < 6; block++) {
    await server.importBlocks(world.maker.extend(1))
    await world.clock.advance(20_000)
  }
  expect(connections.filter(({ peer, head }) => !peer.signal.aborted && head.number === 7)).toHaveLength(50)
  const answered = clients.map((client) => client.answered)
  // A full buffer is worth 7 requests, and a fiftieth of half of two minutes is worth 9.
  expect(Math.min(...answered)).toBeGreaterThanOrEqual(12)
  expect(Math.max(...answered)).toBeLessThanOrEqual(17)
  expect(Math.max(...answered) - Math.min(...answered)).toBeLessThanOrEqual(1)
})

test.each([
  ['overdraws', 30, 128],
  ['asks for too much at once', 1, 129],
])('a client that %s is dropped', async (_, requests, items) => {
  const world = lightWorld({ blocks: 1 })
  const [client] = await addClients(world, await world.addServer(), 1)
  const { peer, requests: unchecked } = client.server()
  for (let sent = 0; sent < requests; sent++) void unchecked.post(LesCode.getReceipts, [unknownHashes(items)], () => {})
  await world.clock.advance(100)
  expect(peer.signal.reason.message).toContain('breach of protocol')
})

test('clients past --light.maxpeers are turned away, and two servers stay peers', async () => {
  const world = lightWorld({ blocks: 1 })
  const [server, other] = [await world.addServer({ 'light.maxpeers': 2 }), await world.addServer()]
  await world.simulation.connect(other, server)
  const clients = await addClients(world, server, 3)
  expect(clients.filter((client) => client.server())).toHaveLength(2)
  expect(other.parts.network.peerCount).toBe(1)
})

test('serving takes no more than its share of the time, which is split evenly whatever a request takes', async () => {
  const clock = new SimulatedClock()
  const turns = new Turns(0.25, clock)
  const spentMs = { slow: 0, quick: 0 }
  function ask(client, ms) {
    turns.add(client, async () => {
      await sleep(clock, ms)
      spentMs[client] += ms
      ask(client, ms)
    })
  }
  ask('slow', 100)
  ask('quick', 10)
  const stop = new AbortController()
  const running = turns.run(stop.signal).catch(() => {})
  await clock.advance(20_000)
  stop.abort()
  await clock.settle(running)
  expect(spentMs.slow + spentMs.quick).toBeGreaterThan(4900)
  expect(spentMs.slow + spentMs.quick).toBeLessThan(5400)
  expect(Math.abs(spentMs.slow - spentMs.quick)).toBeLessThanOrEqual(100)
})

test("a pause during one client's quick request costs it few turns", async () => {
  const clock = new SimulatedClock()
  const turns = new Turns(1, clock)
  const served = { unlucky: 0, lucky: 0 }
  function ask(client) {
    async function work() {
      await sleep(clock, served[client]++ === 0 && client === 'unlucky' ? 100 : 1)
      ask(client)
    }
    turns.add(client, work, 10)
  }
  for (const client of Object.keys(served)) ask(client)
  const stop = new AbortController()
  const running = turns.run(stop.signal).catch(() => {})
  await clock.advance(300)
  stop.abort()
  await clock.settle(running)
  expect(served.unlucky).toBeGreaterThan(40)
  expect(served.lucky - served.unlucky).toBeLessThanOrEqual(10)
})

test('a wait for a busy thread is not counted as serving, so no pause follows it', async () => {
  const world = lightWorld({ blocks: 1 })
  const { clock } = world
  const server = await world.addServer({ 'light.serve': 10 })
  const [client] = await addClients(world, server, 1)
  const query = { block: server.chain.head().hash, owner: '', key: '00'.repeat(32), fromLevel: 0 }
  const prove = () => clock.settle(client.server().proofs([query]).send({ timeoutMs: 60_000 }))
  const { jobs } = server.parts
  const run = jobs.run.bind(jobs)
  vi.spyOn(jobs, 'run').mockImplementationOnce((...job) => sleep(clock, 3000).then(() => run(...job)))
  const startMs = clock.monotonic()
  expect(await prove()).toEqual(await prove())
  // Paying for the wait at a tenth of the time would take 30 s.
  expect(clock.monotonic() - startMs).toBeGreaterThan(3000)
  expect(clock.monotonic() - startMs).toBeLessThan(15_000)
})

test("a client's estimate allows for what it has sent since a reply, and it waits while told to stop", async () => {
  const clock = new SimulatedClock()
  const budget = new Budget({ limit: 1000, rechargePerMs: 1 }, clock)
  const { signal } = new AbortController()
  const correct = await budget.draw(300, signal)
  await budget.draw(400, signal)
  correct(900)
  expect(budget.buffer.value).toBe(500)

  budget.isStopped = true
  clock.after(5000, () => (budget.isStopped = false))
  await clock.settle(budget.draw(1, signal))
  expect(clock.monotonic()).toBeGreaterThanOrEqual(5000)
})

test('bloom vectors are compressed as the specification says', () => {
  const sparse = Buffer.alloc(16)
  sparse[9] = 0xab
  expect(compressVector(sparse).toString('hex')).toBe('4040ab')
  expect(compressVector(Buffer.alloc(16))).toHaveLength(0)
  const bytes = fc.array(fc.oneof({ weight: 4, arbitrary: fc.constant(0) }, fc.nat(255)), {
    minLength: 1,
    maxLength: 300,
  })
  fc.assert(
    fc.property(bytes, (list) => {
      const vector = Buffer.from(list)
      expect(decompressVector(compressVector(vector), vector.length)).toEqual(vector)
    }),
  )
})
