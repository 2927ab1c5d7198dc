// Inputs are encrypted after they are mutated, since a peer can authenticate whatever it likes.
import { compressSync } from 'snappy'
import { greet, remoteDisconnect } from '../../src/p2p/base-protocol.ts'
import { connectionClosed } from '../../src/p2p/disconnect.ts'
import { ECIES_OVERHEAD_BYTES, eciesEncrypt } from '../../src/p2p/rlpx/ecies.ts'
import { FrameCodec } from '../../src/p2p/rlpx/frames.ts'
import { acceptHandshake, initiateHandshake, type Secrets } from '../../src/p2p/rlpx/handshake.ts'
import { createRlpxPipe, type PipeStream } from '../../src/p2p/rlpx/pipe.ts'
import type { MessagePipe } from '../../src/p2p/types.ts'
import { type Bytes, fromBigInt, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { Keccak256 } from '../../src/primitives/keccak.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { publicKeyOf, sign } from '../../src/primitives/secp256k1.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { entrance, type Target } from '../target.ts'
import { ANN, BOB } from './samples.ts'

const [OURS, THEIRS] = [publicKeyOf(ANN.key), publicKeyOf(BOB.key)]

/** A connection that brings these bytes and then closes. */
export function streamOf(bytes: Bytes): PipeStream {
  let at = 0
  return {
    traffic: { sent: 0, received: 0 },
    async write() {},
    async read(length) {
      at += length
      if (at > bytes.length) throw connectionClosed()
      return bytes.subarray(at - length, at)
    },
  }
}

const random = seededRandom('rlpx')

/** A handshake packet for the key of `ANN`. */
export function sealed(body: Bytes): Bytes {
  const size = fromBigInt(BigInt.asUintN(16, BigInt(body.length + ECIES_OVERHEAD_BYTES)), 2)
  return Buffer.concat([size, eciesEncrypt(OURS, body, size, random)])
}

export const AUTH = encodeRlp([sign(ZERO_HASH, BOB.key), THEIRS, ZERO_HASH, 4])

export function handshake(): Target {
  const accept = (packet: Bytes): Promise<Secrets> => acceptHandshake(streamOf(packet), ANN.key, random)
  return {
    format: 'rlp',
    refusals: ['BAD_HANDSHAKE', 'MALFORMED', 'CONNECTION_CLOSED'],
    entrances: [
      entrance('a packet', sealed(AUTH), accept),
      entrance('an auth', AUTH, (input) => accept(sealed(input))),
      entrance('an ack', encodeRlp([THEIRS, ZERO_HASH, 4]), (input) =>
        initiateHandshake(streamOf(sealed(input)), ANN.key, THEIRS, random),
      ),
    ],
  }
}

function secrets(): Secrets {
  return { remoteKey: THEIRS, aes: ZERO_HASH, mac: ZERO_HASH, egress: new Keccak256(), ingress: new Keccak256() }
}

export function framed(...contents: Bytes[]): Bytes {
  const codec = new FrameCodec(secrets())
  return Buffer.concat(contents.map((content) => codec.encode([content])))
}

/** Reads what `framed` wrote. */
export const pipeOver = (wire: Bytes): MessagePipe => createRlpxPipe(streamOf(wire), secrets())

export function frames(): Target {
  const hello = encodeRlp([5, Buffer.from('name'), [[Buffer.from('eth'), 68]], 30303, THEIRS], 0x80)
  const ours = { name: 'ours', capabilities: [], listenPort: 0, publicKey: OURS }
  const message = Buffer.concat([Buffer.of(16), compressSync(Buffer.concat([AUTH, AUTH]))])
  async function converse(wire: Bytes): Promise<void> {
    const pipe = pipeOver(wire)
    await greet(pipe, ours)
    remoteDisconnect((await pipe.receive()).payload)
  }
  return {
    format: 'rlp',
    refusals: [
      'MALFORMED',
      'BAD_MAC',
      'TOO_LARGE',
      'CONNECTION_CLOSED',
      'NO_HELLO',
      'DISCONNECTED',
      'unexpected identity',
    ],
    entrances: [
      entrance('the wire', framed(hello, message), converse),
      entrance('a greeting', hello, (input) => converse(framed(input, message))),
      entrance('a compressed message', message, (input) => converse(framed(hello, input))),
    ],
  }
}
