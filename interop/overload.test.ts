// Stalled connections and junk packets, sent to a node that the test has started on loopback.
import { execFileSync } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as pause } from 'node:timers/promises'
import { createRandomPacket, encodePacket } from '@chainsafe/discv5/packet'
import { expect, onTestFinished } from 'vitest'
import { encodeV4 } from '../src/p2p/discovery/v4-packets.ts'
import { generatePrivateKey } from '../src/primitives/secp256k1.ts'
import { randomInt, seededRandom } from '../src/runtime/random.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { madeChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'

const HOST = '127.0.0.1'
const CONNECTIONS = 500
const ROUNDS = 12
const BURSTS_IN_ROUND = 100
const PACKETS_IN_BURST = 100
/** Above the swings of the collector, and below the 90 MiB that the measured rounds send. */
const MAX_GROWTH_MIB = 64
const random = seededRandom('overload')

const residentMiB = ({ pid }) => Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)])) / 1024

/** Mostly noise, with some greetings in each version from nodes that never follow them up. */
function junkPacket(index, nodeId) {
  const nowhere = { ip: HOST, udpPort: 0, tcpPort: 0 }
  if (index % 10 === 1) return encodePacket(nodeId, createRandomPacket(random.bytes(32).toString('hex')))
  if (index % 20 > 0) return random.bytes(randomInt(random, 1400))
  return encodeV4({ kind: 'ping', from: nowhere, to: nowhere }, generatePrivateKey(random), Date.now())
}

/** Each says that a handshake of 2,000 bytes is coming, and sends all but the end of it. */
function stallConnections(port) {
  const sockets = Array.from({ length: CONNECTIONS }, () => connect(port, HOST).on('error', () => {}))
  for (const socket of sockets) socket.write(Buffer.concat([Buffer.of(0x07, 0xd0), random.bytes(1990)]))
  onTestFinished(() => sockets.forEach((socket) => void socket.destroy()))
  return sockets
}

interopTest('stalled connections and junk packets cost bounded memory, and honest peers sync', {}, async (lab) => {
  const maker = new ChainMaker()
  const chain = madeChain(lab, maker, maker.extend(200, { transactions: 2 }))
  const { genesis, head } = chain
  const [source, node, follower] = await Promise.all([
    lab.startKeelson(chain),
    lab.startKeelson({ genesis, bootnodes: [] }),
    lab.startKeelson({ genesis }),
  ])
  const { id, ports } = await node.rpc('admin_nodeInfo')
  const udp = createSocket('udp4')
  await once(udp.bind(0, HOST), 'listening')
  onTestFinished(() => void udp.close())

  let isSyncing = true
  let rounds = 0
  async function round() {
    const sockets = stallConnections(ports.listener)
    for (let burst = 0; burst < BURSTS_IN_ROUND; burst++) {
      for (let index = 0; index < PACKETS_IN_BURST; index++) udp.send(junkPacket(index, id), ports.discovery, HOST)
      await pause(10)
    }
    for (const socket of sockets) socket.destroy()
    rounds++
    return residentMiB(node.program)
  }
  async function sync() {
    await node.connectTo(source)
    await node.reaches(head)
    await follower.reaches(head)
    isSyncing = false
  }
  async function floodWhileSyncing() {
    while (isSyncing && rounds < 3 * ROUNDS) await round()
    expect(isSyncing).toBe(false)
  }

  await follower.connectTo(node)
  await round()
  await Promise.all([floodWhileSyncing(), sync()])
  // Syncing takes memory of its own, so growth is counted from its end.
  const sizes = [residentMiB(node.program)]
  while (sizes.length <= ROUNDS) sizes.push(await round())
  console.info(`Resident MiB over the last ${ROUNDS} of ${rounds} rounds: ${sizes.map(Math.round).join(' ')}`)
  expect(Math.max(...sizes) - sizes[0]).toBeLessThan(MAX_GROWTH_MIB)
  expect(await node.rpc('net_peerCount')).toBe('0x2')
})
