// Inputs are signed after they are mutated, since anyone can sign.
import type { WireParts } from '../../src/p2p/discovery/dht.ts'
import { parseListEntry, parseListLink, parseListRoot } from '../../src/p2p/discovery/dns-entries.ts'
import { ipToBytes } from '../../src/p2p/discovery/ip.ts'
import { LocalRecord } from '../../src/p2p/discovery/local-record.ts'
import { type DiscoveredNode, discoveredNode, parseNodeUrl } from '../../src/p2p/discovery/node.ts'
import {
  addressEntries,
  addressesIn,
  decodeRecord,
  formatRecord,
  readEntry,
  signRecord,
} from '../../src/p2p/discovery/record.ts'
import { NodeTable } from '../../src/p2p/discovery/table.ts'
import { V4Wire } from '../../src/p2p/discovery/v4.ts'
import { encodeV4, hashOfV4, type V4Message } from '../../src/p2p/discovery/v4-packets.ts'
import { formatEnode } from '../../src/p2p/enode.ts'
import type { Endpoint } from '../../src/p2p/types.ts'
import { type Bytes, EMPTY_BYTES } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { compressPublicKey, type PrivateKey, sign } from '../../src/primitives/secp256k1.ts'
import { readForkId } from '../../src/protocols/eth/fork-id.ts'
import type { Clock } from '../../src/runtime/clock.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { base32 } from '../base32.ts'
import { entrance, type Target } from '../target.ts'
import { ANN, BOB } from './samples.ts'

const BODY_AT = 97
const ADDRESS = { ip: '10.0.0.2', udpPort: 30303, tcpPort: 30303 }
const ENTRIES = { ...addressEntries({ ...ADDRESS, ip: 'fd00::2' }), ip: ipToBytes(ADDRESS.ip) }
export const RECORD = signRecord(BOB.key, 1n, { ...ENTRIES, eth: [[Buffer.alloc(4), 0]] })
export const STRANGER: DiscoveredNode = discoveredNode(RECORD.publicKey, ADDRESS)
export const ENDPOINT: Endpoint = { ip: ADDRESS.ip, port: ADDRESS.udpPort }

/** For a node whose packets go only to `send`. */
export function wireParts(privateKey: PrivateKey, clock: Clock, send: (packet: Bytes) => void): WireParts {
  const local = new LocalRecord({ privateKey, bound: { ...ADDRESS, ip: '0.0.0.0' } }, clock)
  return {
    local,
    table: new NodeTable(local.id, clock),
    socket: { endpoint: ENDPOINT, reaches: () => true, send, close() {} },
    tasks: { spawn: (_, work) => void work(new AbortController().signal) },
  }
}

function signedV4(body: Bytes): Bytes {
  const signed = Buffer.concat([sign(keccak256(body), BOB.key), body])
  return Buffer.concat([keccak256(signed), signed])
}

export function v4(): Target {
  const clock = new SimulatedClock()
  const packetOf = (message: V4Message): Bytes => encodeV4(message, BOB.key, clock.now())
  let sent = EMPTY_BYTES
  const parts = wireParts(ANN.key, clock, (packet) => {
    sent = packet
  })
  const ping = packetOf({ kind: 'ping', from: ADDRESS, to: ADDRESS, seq: 1n })
  const first = new V4Wire(parts, clock)
  void first.ping(STRANGER)
  const pong = packetOf({ kind: 'pong', to: ADDRESS, replyTo: hashOfV4(sent), seq: 1n })
  first.close()
  const replyTo = hashOfV4(encodeV4({ kind: 'recordRequest' }, ANN.key, clock.now()))

  /** The packet meets a node that has bonded with its sender, and awaits every kind of reply. */
  async function feed(body: Bytes): Promise<void> {
    const wire = new V4Wire(parts, clock)
    for (const packet of [ping, pong]) wire.receive(packet, ENDPOINT)
    await new Promise(setImmediate)
    const asked = [wire.ping(STRANGER), wire.describe(STRANGER), wire.findNode(STRANGER, STRANGER.publicKey)]
    await new Promise(setImmediate)
    wire.receive(signedV4(body), ENDPOINT)
    wire.close()
    await Promise.all(asked)
  }
  const packets = [
    ping,
    pong,
    packetOf({ kind: 'findNode', target: STRANGER.publicKey }),
    packetOf({ kind: 'neighbours', nodes: [STRANGER, { ...STRANGER, ip: 'fd00::3' }] }),
    packetOf({ kind: 'recordRequest' }),
    packetOf({ kind: 'recordResponse', replyTo, record: RECORD.raw }),
  ]
  const entrances = packets.map((packet) => entrance(`type ${packet[BODY_AT]}`, packet.subarray(BODY_AT), feed))
  return { format: 'rlp', refusals: [], entrances }
}

export function records(): Target {
  function read(raw: Bytes): void {
    const record = decodeRecord(raw)
    addressesIn(record)
    readEntry(record, 'eth', (reader) => readForkId(reader.list()))
    parseNodeUrl(formatRecord(record))
  }
  const fields = readList(RECORD.raw)
  fields.skip()
  const content = encodeRlp([encoded(RECORD.raw.subarray(fields.position))])
  const signed = (input: Bytes): Bytes =>
    encodeRlp([sign(keccak256(input), BOB.key).subarray(0, 64), encoded(input.subarray(readList(input).position))])
  return {
    format: 'rlp',
    refusals: ['MALFORMED', 'BAD_ENODE'],
    entrances: [
      entrance('a record', RECORD.raw, read),
      entrance('its content', content, (input) => read(signed(input))),
    ],
  }
}

export function nodeLists(): Target {
  const link = `enrtree://${base32(compressPublicKey(RECORD.publicKey))}@nodes.test`
  const hashOf = (text: string): string => base32(keccak256(Buffer.from(text)).subarray(0, 16))
  const readEntryText = (input: Bytes): unknown => parseListEntry([input.toString()], hashOf(input.toString()))
  function readRoot(input: Bytes): void {
    const signature = sign(keccak256(input), BOB.key).toString('base64url')
    parseListRoot([`${input} sig=${signature}`], parseListLink(link))
  }
  const enodes = ['10.0.0.2', 'fd00::2', 'node.test'].map((host) => formatEnode({ ...STRANGER, host, port: 1 }))
  return {
    format: 'bytes',
    refusals: ['BAD_DNS_LIST', 'BAD_ENODE'],
    entrances: [
      entrance('a root', `enrtree-root:v1 e=${hashOf('e')} l=${hashOf('l')} seq=1`, readRoot),
      entrance('a branch', `enrtree-branch:${hashOf('a')},${hashOf('b')}`, readEntryText),
      entrance('a link', link, readEntryText),
      entrance('a record', formatRecord(RECORD), readEntryText),
      ...enodes.map((url) => entrance('an enode URL', url, (input) => parseNodeUrl(input.toString()))),
    ],
  }
}
