// The codec is a library's. This tries it together with what the node does with whatever it lets through.
import { encodePacket, type IPacket } from '@chainsafe/discv5/packet'
import { V5Wire } from '../../src/p2p/discovery/v5.ts'
import { V5Sessions } from '../../src/p2p/discovery/v5-sessions.ts'
import { asBytes, type Bytes, EMPTY_BYTES } from '../../src/primitives/bytes.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { assert } from '../../src/runtime/errors.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { entrance, type Target } from '../target.ts'
import { ENDPOINT, RECORD, STRANGER, wireParts } from './discovery.ts'
import { ANN, BOB } from './samples.ts'

const ID = Buffer.alloc(8, 1)
const PING = encodeRlp([ID, 1], 1)
const PONG = encodeRlp([ID, 1, Buffer.of(10, 0, 0, 1), 30303], 2)
const FIND_NODE = encodeRlp([ID, [0, 256, 255]], 3)
const NODES = encodeRlp([ID, 1, [encoded(RECORD.raw)]], 4)
const TALK = encodeRlp([ID, Buffer.from('talk'), ID], 5)

interface LibrarySession {
  encryptMessage(from: string, to: string, plaintext: Bytes): IPacket
}

/** The library sends only messages that it has encoded itself, so this reaches past it for the session's keys. */
function sessionOf(sessions: V5Sessions): LibrarySession {
  const [session] = Reflect.get(sessions, 'service').sessions.values()
  return session
}

export async function v5(): Promise<Target> {
  const env = simulatedEnvironment()
  const ours = wireParts(ANN.key, env.clock, (packet) => queueMicrotask(() => stranger.receive(packet, ENDPOINT)))
  const theirs = wireParts(BOB.key, env.clock, (packet) => queueMicrotask(() => wire.receive(packet, ENDPOINT)))
  const wire = new V5Wire(ours, { ...env, random: { ...env.random, bytes: () => ID } })
  const { id } = ours.local
  const packetOf = (message: Bytes): Bytes =>
    asBytes(encodePacket(id, sessionOf(stranger).encryptMessage(theirs.local.id, id, message)))
  let answer = EMPTY_BYTES
  /** True answers follow, so that the library never waits for its real clock. */
  function request(_: unknown, { type }: { type: number }): void {
    for (const message of [answer, ...Array<Bytes>(6).fill(type === PING[0] ? PONG : NODES)]) {
      theirs.socket.send(packetOf(message), ENDPOINT)
    }
  }
  const stranger: V5Sessions = new V5Sessions(theirs, { called() {}, response() {}, request }, env.clock)
  assert(await wire.ping(STRANGER), 'the two nodes have a session')

  const unasked = (input: Bytes): boolean => wire.receive(packetOf(input), ENDPOINT)
  const replyTo = (ask: () => Promise<unknown>) => (input: Bytes) => {
    answer = input
    return env.clock.settle(ask())
  }
  return {
    format: 'rlp',
    refusals: [],
    entrances: [
      ...[PING, FIND_NODE, TALK].map((seed) => entrance(`type ${seed[0]}`, seed, unasked)),
      entrance(
        'a pong',
        PONG,
        replyTo(() => wire.ping({ ...STRANGER, record: RECORD })),
      ),
      entrance(
        'nodes',
        NODES,
        replyTo(() => wire.describe(STRANGER)),
      ),
      entrance('a packet', packetOf(PING), (input) => wire.receive(input, { ...ENDPOINT, port: ENDPOINT.port + 1 })),
    ],
    close() {
      wire.close()
      stranger.close()
    },
  }
}
