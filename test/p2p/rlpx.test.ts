import { once } from 'node:events'
import { connect } from 'node:net'
import { afterEach, expect, test, vi } from 'vitest'
import { greet } from '../../src/p2p/base-protocol.ts'
import { parseEnode } from '../../src/p2p/enode.ts'
import { createNetwork } from '../../src/p2p/network.ts'
import { eciesDecrypt, eciesEncrypt } from '../../src/p2p/rlpx/ecies.ts'
import { FrameCodec } from '../../src/p2p/rlpx/frames.ts'
import { acceptHandshake, initiateHandshake } from '../../src/p2p/rlpx/handshake.ts'
import { SocketStream } from '../../src/p2p/rlpx/socket-stream.ts'
import { tcpTransport } from '../../src/p2p/tcp.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { generatePrivateKey, publicKeyOf, sharedSecret, sign } from '../../src/primitives/secp256k1.ts'
import { MiB } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { recordingProtocol } from '../support/p2p.ts'

// The sockets are real, but the clock stands still, so that no timeout fires on a busy machine.
const env = simulatedEnvironment()
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 5 })
const cleanUps = []
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())))

async function startNode({ port = 0, protocol = recordingProtocol() } = {}) {
  const privateKey = generatePrivateKey(env.random)
  const listen = { ip: '127.0.0.1', port }
  const netrestrict = ['127.0.0.1/32']
  const network = createNetwork({ privateKey, name: 'test', transport: tcpTransport(env), listen, netrestrict }, env)
  const reasons = []
  network.left.subscribe(({ reason }) => reasons.push(reason))
  network.register(protocol)
  cleanUps.push(() => network.stop())
  await network.start()
  return { network, protocol, reasons, url: network.nodeInfo().enode }
}

async function openSocket({ network }) {
  const socket = connect(network.listening.port, '127.0.0.1').on('error', () => {})
  cleanUps.push(() => socket.destroy())
  await once(socket, 'connect')
  return socket
}

/** A peer that has joined, and writes whatever frames it likes. */
async function rawPeer(node) {
  const stream = new SocketStream(await openSocket(node))
  const key = generatePrivateKey(env.random)
  const secrets = await initiateHandshake(stream, key, parseEnode(node.url).publicKey, env.random)
  const frames = new FrameCodec(secrets)
  const frame = (code, payload) => frames.encode([encodeRlp(code), payload])
  const pipe = {
    remoteKey: secrets.remoteKey,
    send: (code, payload) => stream.write(frame(code, payload)),
    receive: async () => ({ code: 0, payload: (await frames.read(stream, MiB)).subarray(1) }),
    compress() {},
  }
  const count = node.network.peerCount
  const capabilities = [{ name: 'test', version: 1 }]
  await greet(pipe, { name: 'raw', capabilities, listenPort: 0, publicKey: publicKeyOf(key) })
  await until(() => node.network.peerCount > count)
  return { frame, stream }
}

test('messages of every size cross both ways, compressed', async () => {
  const [ann, bob] = [await startNode(), await startNode()]
  ann.network.addStatic(bob.url)
  await until(() => ann.network.peerCount === 1 && bob.network.peerCount === 1)
  const payloads = [...[0, 1, 13, 14, 15, 70_000, 3 * MiB].map(env.random.bytes), Buffer.alloc(10 * MiB)]
  for (const { protocol } of [ann, bob]) for (const payload of payloads) protocol.channels[0].send(1, payload)
  for (const { protocol } of [ann, bob]) {
    await until(() => protocol.received.length === payloads.length)
    expect(protocol.received.every(({ payload }, index) => payload.equals(payloads[index]))).toBe(true)
  }
  expect(ann.network.peerInfos()[0].traffic.sent).toBeLessThan(4 * MiB)
  await ann.network.stop()
  await until(() => bob.reasons.length === 1)
  expect(bob.reasons).toEqual(['it disconnected: quitting'])
})

test('a slow handler holds the sender back', async () => {
  const gate = new EventTarget()
  const opened = once(gate, 'open')
  const bob = await startNode({ protocol: { ...recordingProtocol(), open: () => ({ message: () => opened }) } })
  const ann = await startNode()
  ann.network.addStatic(bob.url)
  await until(() => ann.network.peerCount === 1)
  const payload = env.random.bytes(MiB)
  let sent = 0
  const sends = Array.from({ length: 24 }, () => ann.protocol.channels[0].send(0, payload).then(() => sent++))
  await until(() => bob.network.peerInfos()[0]?.traffic.received > MiB)
  expect(sent).toBeLessThan(24)
  expect(bob.network.peerInfos()[0].traffic.received).toBeLessThan(2 * MiB)
  gate.dispatchEvent(new Event('open'))
  await Promise.all(sends)
})

const flipLastByte = (bytes) => bytes.fill(bytes.at(-1) ^ 1, bytes.length - 1)

test.each([
  ['a Snappy bomb', (frame) => frame(16, Buffer.of(0xff, 0xff, 0xff, 0xff, 0x0f)), /message of 4294967295 bytes/],
  ['corrupt Snappy', (frame) => frame(16, Buffer.of(9, 0xff)), /Snappy data is corrupt/],
  ['no Snappy length', (frame) => frame(16, Buffer.alloc(0)), /no valid length/],
  ['an unknown code', (frame) => frame(20, Buffer.of(0)), /unknown message code 20/],
  ['a bad MAC', (frame) => flipLastByte(frame(16, Buffer.of(0))), /failed authentication/],
  ['a bare disconnect reason', (frame) => frame(1, Buffer.of(1, 0, 4)), /it disconnected: too many peers/],
])('%s drops that peer only', async (_, craft, reason) => {
  const node = await startNode()
  await rawPeer(node)
  const { frame, stream } = await rawPeer(node)
  await stream.write(craft(frame))
  await until(() => node.reasons.length > 0)
  expect(node.reasons).toEqual([expect.stringMatching(reason)])
  expect(node.network.peerCount).toBe(1)
})

test('junk and stalled sockets are closed, and an honest peer still joins', async () => {
  const node = await startNode()
  const junk = await openSocket(node)
  await once(junk.end('GET / HTTP/1.1\r\n\r\n').resume(), 'close')
  const stalled = []
  for (let i = 0; i < 120; i++) stalled.push((await openSocket(node)).resume())
  await until(() => stalled.filter(({ destroyed }) => !destroyed).length === 50)
  await rawPeer(node)
  expect(node.network.peerCount).toBe(1)
})

test('a port in use is named', async () => {
  const { port } = (await startNode()).network.listening
  await expect(startNode({ port })).rejects.toThrow(`127.0.0.1:${port}: the port is in use`)
})

test('ECIES refuses any change', () => {
  const key = generatePrivateKey(env.random)
  const [text, shared] = [Buffer.from('secret'), Buffer.of(1)]
  const sealed = eciesEncrypt(publicKeyOf(key), text, shared, env.random)
  expect(eciesDecrypt(key, sealed, shared)).toEqual(text)
  expect(eciesDecrypt(key, sealed, Buffer.of(2))).toBeUndefined()
  for (let at = 0; at < sealed.length; at++) {
    expect(eciesDecrypt(key, Buffer.from(sealed).fill(sealed[at] ^ 1, at, at + 1), shared)).toBeUndefined()
    expect(eciesDecrypt(key, sealed.subarray(0, at), shared)).toBeUndefined()
  }
})

test("an auth of a later version with more fields gives EIP-8's published secrets", async () => {
  const [staticA, staticB, ephemeralA, ephemeralB, nonceA, nonceB] = [
    '49a7b37aa6f6645917e7b807e9d1c00d4fa71f18343b0d4122a4d2df64dd6fee',
    'b71c71a67e1177ad4e901695e1b4b9ee17ae16c6668d313eac2f96dbcda3f291',
    '869d6ecf5211f1cc60418a13b9d870b22959d0c16f02bec714c960dd2298a32d',
    'e238eb8e04fee6511ab04c6dd3c89ce097b11f25d584863ac2b6d5b35b1847e4',
    '7e968bba13b6c50e2c4cd7f241cc0d64d1ac25c7f5952df231ac6a2bda8ee5d6',
    '559aead08264d5795d3909718cdd05abd49572e84fe55590eef31a88a08fdffd',
  ].map((hex) => Buffer.from(hex, 'hex'))
  const token = sharedSecret(staticA, publicKeyOf(staticB)).map((byte, index) => byte ^ nonceA[index])
  const body = Buffer.concat([encodeRlp([sign(token, ephemeralA), publicKeyOf(staticA), nonceA, 56, [1, 2]]), nonceA])
  const size = Buffer.alloc(2)
  size.writeUInt16BE(body.length + 113)
  const reads = [size, eciesEncrypt(publicKeyOf(staticB), body, size, env.random)]
  const draws = [ephemeralB, nonceB]
  const random = { ...env.random, bytes: (length) => draws.shift() ?? env.random.bytes(length) }
  const secrets = await acceptHandshake({ read: async () => reads.shift(), write() {} }, staticB, random)
  expect(secrets.aes.toString('hex')).toBe('80e8632c05fed6fc2a13b0f8d31a3cf645366239170ea067065aba8e28bac487')
  expect(secrets.mac.toString('hex')).toBe('2ea74ec5dae199227dff1af715362700e989d889d7a493cb0639691efb8e5f98')
})
