import { expect, test } from 'vitest'
import { PeerFault } from '../../src/p2p/disconnect.ts'
import { parseEnode } from '../../src/p2p/enode.ts'
import { decodeRlp } from '../../src/primitives/rlp-decode.ts'
import { abortable } from '../../src/runtime/abortable.ts'
import { HOUR_MS, KiB, MINUTE_MS, MiB } from '../../src/runtime/units.ts'
import { recordingProtocol, simulatedWorld } from '../support/p2p.ts'

async function addNode(world, { protocol = recordingProtocol(), ...options } = {}) {
  const node = { ...world.addNetwork(options), protocol, reasons: [] }
  node.network.register(protocol)
  node.network.left.subscribe(({ reason }) => node.reasons.push(reason))
  await node.network.start()
  return node
}

const addNodes = (world, count, options = {}) =>
  Promise.all(Array.from({ length: count }, () => addNode(world, options)))

async function connectedPair(options = {}) {
  const world = simulatedWorld()
  const [ann, bob] = [await addNode(world), await addNode(world, options)]
  await world.connect(ann, bob)
  return { world, clock: world.clock, ann, bob }
}

/** Offers the nodes round and round, or nothing for ever. */
function sourceOf(nodes) {
  let offered = 0
  return {
    next: async (signal) =>
      nodes.length ? parseEnode(nodes[offered++ % nodes.length].url()) : abortable(new Promise(() => {}), signal),
  }
}

function countDials(host, clock) {
  const times = []
  const dial = host.dial.bind(host)
  const transport = {
    listen: host.listen.bind(host),
    resolve: host.resolve.bind(host),
    dial(endpoint, signal) {
      times.push(clock.monotonic())
      return dial(endpoint, signal)
    },
  }
  return { times, transport }
}

test('peers join, stay through pings, describe each other and leave nothing behind', async () => {
  const { world, clock, ann, bob } = await connectedPair()
  await clock.advance(10 * MINUTE_MS)
  expect(ann.network.peerInfos()).toMatchObject([
    {
      id: bob.network.id,
      caps: ['test/1'],
      network: { remoteAddress: `${bob.host.ip}:30303`, inbound: false, static: true, trusted: false },
      protocols: { test: { version: 1 } },
    },
  ])
  expect(ann.network.peerInfos()[0].traffic.sent).toBeGreaterThan(2000)
  expect(ann.reasons).toEqual([])
  await bob.network.stop()
  await clock.advance(100)
  expect(ann.reasons).toEqual(['it disconnected: quitting'])
  await world.stop()
  await clock.advance(100)
  expect([clock.pendingTimers, ann.host.openConnections, bob.host.openConnections]).toEqual([0, 0, 0])
})

test('each shared protocol gets its highest version and its own message codes', async () => {
  const world = simulatedWorld()
  const ann = await addNode(world, { protocol: recordingProtocol('zed', [1, 2, 3]) })
  const bob = await addNode(world, { protocol: recordingProtocol('zed', [1, 2, 3]), protocols: ['zed/2', 'abc'] })
  const [annAbc, bobAbc] = [recordingProtocol('abc'), recordingProtocol('abc')]
  ann.network.register(recordingProtocol('own'))
  const remove = ann.network.register(annAbc)
  bob.network.register(bobAbc)
  await world.connect(ann, bob)
  ann.protocol.channels[0].send(0, Buffer.of(1))
  annAbc.channels[0].send(3, Buffer.of(2))
  await world.clock.advance(100)
  expect(ann.protocol.channels[0].version).toBe(2)
  expect(bob.protocol.received).toEqual([{ code: 0, payload: Buffer.of(1) }])
  expect(bobAbc.received).toEqual([{ code: 3, payload: Buffer.of(2) }])
  remove()
  await world.clock.until(() => ann.network.peerInfos()[0]?.protocols.zed)
  expect(Object.keys(ann.network.peerInfos()[0].protocols)).toEqual(['zed'])
})

test.each([1, 2, 3, 4])('two nodes that dial each other at once keep one connection (seed %i)', async (seed) => {
  const world = simulatedWorld(seed)
  const [ann, bob] = await addNodes(world, 2)
  ann.network.addStatic(bob.url())
  bob.network.addStatic(ann.url())
  await world.clock.advance(500)
  expect([ann, bob].map(({ network, host }) => [network.peerCount, host.openConnections])).toEqual([
    [1, 1],
    [1, 1],
  ])
})

test('a third of the slots are dialled and the rest left for callers, and trusted peers are extra', async () => {
  const world = simulatedWorld()
  const hub = await addNode(world, { maxPeers: 9 })
  const callers = await addNodes(world, 8)
  const removeIdleSource = hub.network.addCandidates(sourceOf([]))
  for (const caller of callers) caller.network.addStatic(hub.url())
  await world.clock.advance(5000)
  expect(hub.network.peerCount).toBe(6)
  hub.network.addCandidates(sourceOf(await addNodes(world, 8)))
  removeIdleSource()
  await world.clock.advance(MINUTE_MS)
  expect(hub.network.peers().filter((peer) => !peer.inbound)).toHaveLength(3)
  const refused = callers.find(({ network }) => network.peerCount === 0)
  expect(refused.network.diagnose()).toMatch(/^each of the last \d+ connections failed: .*too many peers$/)
  hub.network.addTrusted(refused.url())
  await world.clock.advance(MINUTE_MS)
  expect([hub.network.peerCount, refused.network.peerCount]).toEqual([10, 1])
})

test('dials to a static peer back off, and go on until it is removed', async () => {
  const world = simulatedWorld()
  const bob = await addNode(world)
  const url = bob.url()
  await bob.network.stop()
  const { times, transport } = countDials(world.internet.addHost(), world.clock)
  const ann = await addNode(world, { transport, staticPeers: [url] })
  await world.clock.advance(5 * MINUTE_MS)
  const gaps = times.slice(1).map((time, index) => time - times[index])
  expect(gaps[0]).toBeLessThan(1500)
  expect(gaps[4]).toBeGreaterThan(16_000)
  expect(Math.max(...gaps)).toBeLessThan(45_000)
  const warnings = ann.lines.filter(({ level }) => level === 'warn')
  expect(warnings).toMatchObject([{ message: 'No peers', fields: { why: expect.stringContaining('nothing listens') } }])
  await addNode(world, { host: bob.host, privateKey: bob.privateKey })
  await world.clock.until(() => ann.network.peerCount === 1, MINUTE_MS)
  ann.network.removeStatic(url)
  await world.clock.advance(5 * MINUTE_MS)
  expect(ann.network.peerCount).toBe(0)
})

test('a host name that does not resolve, and later moves, is resolved again', async () => {
  const world = simulatedWorld()
  const bob = await addNode(world)
  const ann = await addNode(world, { staticPeers: [bob.url().replace(bob.host.ip, 'bob.test')] })
  await world.clock.advance(100)
  expect(ann.network.diagnose()).toContain('the name bob.test does not resolve')
  world.internet.names.set('bob.test', [world.internet.addHost().ip, bob.host.ip])
  await world.clock.until(() => ann.network.peerCount === 1, 2000)
  await bob.network.stop()
  const moved = await addNode(world, { privateKey: bob.privateKey })
  world.internet.names.set('bob.test', [moved.host.ip])
  await world.clock.until(() => moved.network.peerCount === 1, MINUTE_MS)
})

test('netrestrict holds in both directions', async () => {
  const world = simulatedWorld()
  const ann = await addNode(world, { netrestrict: ['10.0.0.0/8', '2001:db8::/32'] })
  const outsider = await addNode(world, { link: { ip: '192.168.1.1' }, staticPeers: [ann.url()] })
  ann.network.addStatic(outsider.url())
  await world.clock.advance(MINUTE_MS)
  expect(ann.network.diagnose()).toContain('outside --netrestrict')
  await world.connect(ann, await addNode(world, { link: { ip: '2001:db8::7' } }))
  expect([ann.network.peerCount, outsider.network.peerCount]).toEqual([1, 0])
})

test.each([
  ['203.0.113.5', 4],
  ['192.168.0.5', 10],
])('of ten quick connections from %s, %i are let in', async (ip, admitted) => {
  const world = simulatedWorld()
  const hub = await addNode(world)
  await addNodes(world, 10, { host: world.internet.addHost({ ip }), listen: undefined, staticPeers: [hub.url()] })
  await world.clock.advance(900)
  expect(hub.network.peerCount).toBe(admitted)
})

test('500 stalled handshakes hold 50 connections at most, and lock nobody out', async () => {
  const { world, clock, ann, bob } = await connectedPair()
  const staller = world.internet.addHost()
  const dials = Array.from({ length: 500 }, () => staller.dial(bob.network.listening, new AbortController().signal))
  await clock.settle(Promise.all(dials))
  expect(bob.host.openConnections).toBe(51)
  await addNode(world, { staticPeers: [bob.url()] })
  await clock.until(() => bob.network.peerCount === 2, 500)
  await clock.advance(11_000)
  expect([bob.host.openConnections, ann.reasons]).toEqual([2, []])
})

test('a handshake that has authenticated outlasts a stream of connections that stall', async () => {
  const { world, clock, bob } = await connectedPair()
  const staller = world.internet.addHost()
  const honest = await addNode(world)
  const pipe = await clock.settle(
    honest.host
      .dial(bob.network.listening, new AbortController().signal)
      .then((connection) => connection.authenticate(honest.privateKey, parseEnode(bob.url()).publicKey)),
  )
  // Its `Hello` shows that Bob has authenticated us.
  await clock.settle(pipe.receive())
  await clock.settle(
    Promise.all(Array.from({ length: 200 }, () => staller.dial(bob.network.listening, new AbortController().signal))),
  )
  expect(honest.host.openConnections).toBe(1)
  await clock.advance(1000)
  expect([honest.host.openConnections, bob.host.openConnections]).toEqual([1, 51])
})

const throwing = (handle) => ({ ...recordingProtocol(), open: () => ({ message: ({ payload }) => handle(payload) }) })

test.each([
  ['bad RLP', HOUR_MS, decodeRlp],
  ['uselessness', 5 * MINUTE_MS, () => Promise.reject(new PeerFault('useless', 'SLOW', 'it is slow'))],
])('%s drops that peer only, and bars it for a time', async (_, banMs, handle) => {
  const { world, clock, ann, bob } = await connectedPair({ protocol: throwing(handle) })
  const bystander = await addNode(world)
  await world.connect(bystander, bob)
  ann.protocol.channels[0].send(0, Buffer.of(0xc5))
  await clock.advance(banMs - 1000)
  expect(bob.network.peers().map(({ id }) => id)).toEqual([bystander.network.id])
  expect(bystander.reasons).toEqual([])
  await clock.until(() => ann.network.peerCount === 1, MINUTE_MS)
})

test('a trusted peer is dropped for a fault, but not barred', async () => {
  const { clock, ann, bob } = await connectedPair()
  bob.network.addTrusted(ann.url())
  bob.network.peers()[0].penalise('misbehaved', 'it lied')
  await clock.advance(3000)
  expect([ann.reasons, ann.network.peerCount]).toEqual([['it disconnected: breach of protocol'], 1])
})

test('a fault of our own is logged, and the peer stays', async () => {
  const { clock, ann, bob } = await connectedPair({ protocol: throwing(() => Promise.reject(new Error('disk'))) })
  ann.protocol.channels[0].send(0, Buffer.of(1))
  await clock.advance(100)
  expect(bob.lines.filter(({ level }) => level === 'error')).toMatchObject([{ fields: { error: 'disk' } }])
  expect(bob.reasons).toEqual([])
})

test('a short partition loses nothing, and a long one drops the peer until it heals', async () => {
  const { world, clock, ann, bob } = await connectedPair()
  world.internet.partition([ann.host])
  ann.protocol.channels[0].send(0, Buffer.of(1))
  await clock.advance(20_000)
  expect(bob.protocol.received).toEqual([])
  world.internet.heal()
  await clock.advance(100)
  expect(bob.protocol.received).toHaveLength(1)
  world.internet.partition([ann.host])
  await clock.advance(2 * MINUTE_MS)
  expect(ann.reasons).toEqual(['it fell silent'])
  world.internet.heal()
  await clock.until(() => ann.network.peerCount === 1, MINUTE_MS)
})

test('sends wait for a peer that does not read, and it is dropped in the end', async () => {
  const { clock, ann, bob } = await connectedPair()
  bob.host.stopReading()
  let sentBytes = 0
  const [channel] = ann.protocol.channels
  const sending = (async () => {
    for (; !channel.peer.signal.aborted; sentBytes += 64 * KiB) await channel.send(0, Buffer.alloc(64 * KiB))
  })()
  await clock.settle(sending, 2 * MINUTE_MS)
  expect(sentBytes).toBeLessThan(2 * MiB)
  expect(ann.reasons).toEqual(['it stopped reading'])
})

test('a link takes its latency plus the size over the bandwidth', async () => {
  const { clock, ann, bob } = await connectedPair({ link: { latencyMs: 90, uploadBytesPerSecond: MiB } })
  const startMs = clock.monotonic()
  bob.protocol.channels[0].send(0, Buffer.alloc(MiB / 2))
  await clock.until(() => ann.protocol.received.length === 1)
  expect(clock.monotonic() - startMs).toBeCloseTo(600, -1)
})

test('good peers are dialled after a restart with no discovery, and bad ones are not', async () => {
  const world = simulatedWorld()
  let saved = []
  const store = { load: () => saved, save: (urls) => (saved = urls) }
  const ann = await addNode(world, { store })
  const [good, bad] = await addNodes(world, 2)
  ann.network.addCandidates(sourceOf([good, bad]))
  await world.clock.until(() => ann.network.peerCount === 2)
  ann.network.peer(bad.network.id).penalise('misbehaved', 'it lied')
  await world.clock.settle(ann.network.stop())
  const again = await addNode(world, { store, host: ann.host, privateKey: ann.privateKey })
  await world.clock.advance(MINUTE_MS)
  expect(again.network.peers().map(({ id }) => id)).toEqual([good.network.id])
})

test('a node with no peers says why', async () => {
  const world = simulatedWorld()
  const ann = await addNode(world)
  expect(ann.network.diagnose()).toContain('nobody to dial')
  ann.network.addCandidates(sourceOf([]))
  expect(ann.network.diagnose()).toContain('discovery has found no node')
  ann.network.addStatic((await addNode(world, { protocol: recordingProtocol('other') })).url())
  ann.network.addStatic(ann.url())
  await world.clock.advance(MINUTE_MS)
  expect(ann.network.diagnose()).toMatch(/^each of .* it speaks none of our protocols \(test\/1\)$/)
  expect((await addNode(world, { protocols: ['test/9'] })).network.diagnose()).toContain('--protocols')
})
