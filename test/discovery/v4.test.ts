import fc from 'fast-check'
import { expect, test } from 'vitest'
import { discoveredNode } from '../../src/p2p/discovery/node.ts'
import { decodeRecord } from '../../src/p2p/discovery/record.ts'
import { decodeV4, encodeV4, hashOfV4 } from '../../src/p2p/discovery/v4-packets.ts'
import { formatEnode } from '../../src/p2p/enode.ts'
import { generatePrivateKey, publicKeyOf } from '../../src/primitives/secp256k1.ts'
import { seededRandom } from '../../src/testing/index.ts'
import { addDiscoverer, PORT } from '../support/discovery.ts'
import { simulatedWorld } from '../support/p2p.ts'

const random = seededRandom('v4')
const target = Buffer.alloc(64)
const at = (ip, udpPort = PORT) => ({ ip, udpPort, tcpPort: PORT })
const someKey = () => publicKeyOf(generatePrivateKey(random))

/** A host that sends what the test tells it to. `react` may answer what it gets. */
async function addCaller(world, { ip, port = PORT, key = generatePrivateKey(random), react } = {}) {
  const host = world.internet.addHost({ ip })
  const received = []
  const send = (message, to, nowMs = world.clock.now()) =>
    socket.send(encodeV4(message, key, nowMs), { ip: to, port: PORT })
  const socket = await host.bindUdp({ port }, (packet, from) => {
    const message = { ...decodeV4(packet, world.clock.now()).message, hash: hashOfV4(packet) }
    received.push(message)
    for (const reply of react?.(message, from) ?? []) send(reply, from.ip)
  })
  async function ask(node, message, nowMs) {
    const before = received.length
    send(message, node.host.ip, nowMs)
    await world.clock.advance(50)
    return received.slice(before)
  }
  const url = formatEnode({ publicKey: publicKeyOf(key), host: host.ip, port })
  return { key, host, url, received, send, ask, ping: { kind: 'ping', from: at(host.ip), to: at(host.ip), seq: 1n } }
}

const kinds = (messages) => messages.map(({ kind }) => kind)
const pongTo = ({ hash }) => ({ kind: 'pong', to: at('10.0.0.1'), replyTo: hash })

test('requests are answered only at an address that has answered a ping', async () => {
  const world = simulatedWorld()
  const node = await addDiscoverer(world)
  const caller = await addCaller(world)
  const requests = async (from) => [
    ...(await from.ask(node, { kind: 'findNode', target })),
    ...(await from.ask(node, { kind: 'recordRequest' })),
  ]
  expect(await requests(caller)).toEqual([])

  const greeting = await caller.ask(node, caller.ping)
  expect(kinds(greeting)).toEqual(['pong', 'ping'])
  await caller.ask(node, pongTo({ hash: Buffer.alloc(32) }))
  expect(await requests(caller)).toEqual([])

  await caller.ask(node, pongTo(greeting[1]))
  const [neighbours, response] = await requests(caller)
  expect(neighbours.nodes.map(({ ip }) => ip)).toEqual([caller.host.ip])
  expect(decodeRecord(response.record).seq).toBe(node.local.record.seq)

  expect(await requests(await addCaller(world, { key: caller.key }))).toEqual([])
  expect(await caller.ask(node, { kind: 'findNode', target }, world.clock.now() - 30_000)).toEqual([])
})

test('netrestrict and the relay rules keep packets from the addresses that a bootnode names', async () => {
  const world = simulatedWorld()
  const places = {
    allowed: { ip: '203.0.113.2' },
    outside: { ip: '198.51.100.2' },
    lan: { ip: '10.9.0.1' },
    loopback: { ip: '127.0.0.1' },
    multicast: { ip: '224.0.0.1' },
    service: { ip: '203.0.113.3', port: 53 },
  }
  const named = {}
  for (const [name, place] of Object.entries(places)) named[name] = await addCaller(world, place)
  const nodes = Object.values(places).map(({ ip, port }) => discoveredNode(someKey(), at(ip, port)))
  const react = (message) => ({ ping: [pongTo(message)], findNode: [{ kind: 'neighbours', nodes }] })[message.kind]
  const bootnode = await addCaller(world, { ip: '203.0.113.1', react })
  const node = await addDiscoverer(world, {
    link: { ip: '203.0.113.9' },
    bootnodes: [bootnode.url, named.outside.url],
    netrestrict: ['203.0.113.0/24', '10.0.0.0/8', '127.0.0.0/8', '224.0.0.0/4'],
  })
  await world.clock.advance(5000)
  await named.outside.ask(node, named.outside.ping)
  expect(Object.keys(named).filter((name) => named[name].received.length > 0)).toEqual(['allowed'])
})

test('a public subnet gets only so many answers, and a LAN gets all', async () => {
  const world = simulatedWorld()
  const node = await addDiscoverer(world)
  const pongs = []
  for (const ip of ['203.0.113.1', '192.168.0.1']) {
    const caller = await addCaller(world, { ip })
    for (let count = 0; count < 150; count++) caller.send(caller.ping, node.host.ip)
    await world.clock.advance(50)
    pongs.push(kinds(caller.received).filter((kind) => kind === 'pong').length)
  }
  expect(pongs).toEqual([100, 150])
})

test('a packet with a damaged body is refused or read, and never throws', () => {
  const key = generatePrivateKey(random)
  const nodes = [discoveredNode(someKey(), at('fd00::1'))]
  const packets = [
    { kind: 'neighbours', nodes },
    { kind: 'ping', from: at('10.0.0.1'), to: at('::1'), seq: 5n },
  ].map((message) => encodeV4(message, key, 0))
  fc.assert(
    fc.property(fc.constantFrom(...packets), fc.nat(), fc.integer({ min: 1, max: 255 }), (packet, place, mask) => {
      const damaged = Buffer.from(packet)
      damaged[97 + (place % (packet.length - 97))] ^= mask
      expect(decodeV4(damaged, 0)?.sender).not.toEqual(publicKeyOf(key))
    }),
    { numRuns: 500 },
  )
})

test('a bootnode is found once its name resolves, and again when it moves', async () => {
  const world = simulatedWorld()
  const first = await addDiscoverer(world)
  const node = await addDiscoverer(world, { bootnodes: [first.url().replace(first.host.ip, 'boot.test')] })
  await world.clock.advance(10_000)
  world.internet.names.set('boot.test', [first.host.ip])
  await world.clock.until(() => node.network.peerCount === 1, 60_000)

  await world.clock.settle(first.stop())
  const moved = await addDiscoverer(world, { privateKey: first.privateKey })
  world.internet.names.set('boot.test', [moved.host.ip])
  await world.clock.until(() => moved.network.peerCount === 1, 120_000)
  expect(node.table.nodes().map(({ ip }) => ip)).toEqual([moved.host.ip])

  await world.clock.settle(Promise.all([node.stop(), moved.stop()]))
  await world.clock.advance(1000)
  expect(world.clock.pendingTimers).toBe(0)
})
