// The RLPx key exchange in its EIP-8 form, the only one that clients have sent since 2016.
import type { Bytes } from '../../primitives/bytes.ts'
import { Keccak256, keccak256 } from '../../primitives/keccak.ts'
import { RlpReader } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import {
  generatePrivateKey,
  isPublicKey,
  type PrivateKey,
  type PublicKey,
  publicKeyOf,
  recoverPublicKey,
  sharedSecret,
  sign,
} from '../../primitives/secp256k1.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { type Random, randomInt } from '../../runtime/random.ts'
import { ECIES_OVERHEAD_BYTES, eciesDecrypt, eciesEncrypt } from './ecies.ts'

export interface ByteStream {
  /** Exactly `length` bytes. Rejects with `CONNECTION_CLOSED`. */
  read(length: number): Promise<Bytes>
  write(bytes: Bytes): unknown
}

export interface Secrets {
  readonly remoteKey: PublicKey
  readonly aes: Bytes
  readonly mac: Bytes
  readonly egress: Keccak256
  readonly ingress: Keccak256
}

/** What one side put into the exchange. */
interface Contribution {
  readonly nonce: Bytes
  readonly packet: Bytes
}

const VERSION = 4
const SIZE_BYTES = 2
const NONCE_BYTES = 32
/** As in geth. Real packets are under 700 bytes. */
const MAX_PACKET_BYTES = 2048
/** EIP-8 asks for 100 to 300 bytes, which tell the packet from the older form. */
const MIN_PADDING_BYTES = 100

const failed = (problem: string): KeelsonError => new KeelsonError('BAD_HANDSHAKE', `its RLPx handshake ${problem}`)

export function xor(a: Bytes, b: Bytes): Bytes {
  const result = Buffer.allocUnsafe(a.length)
  for (let i = 0; i < a.length; i++) result[i] = (a[i] as number) ^ (b[i] as number)
  return result
}

function seal(recipient: PublicKey, fields: RlpValue[], random: Random): Bytes {
  const padding = Buffer.alloc(MIN_PADDING_BYTES + randomInt(random, MIN_PADDING_BYTES))
  const body = Buffer.concat([encodeRlp([...fields, VERSION]), padding])
  const size = Buffer.alloc(SIZE_BYTES)
  size.writeUInt16BE(body.length + ECIES_OVERHEAD_BYTES)
  return Buffer.concat([size, eciesEncrypt(recipient, body, size, random)])
}

/** The version, any further fields and the padding are left unread, as EIP-8 requires. */
async function unseal(stream: ByteStream, key: PrivateKey): Promise<{ packet: Bytes; fields: RlpReader }> {
  const size = await stream.read(SIZE_BYTES)
  if (size.readUInt16BE() > MAX_PACKET_BYTES) throw failed('is too long')
  const sealed = await stream.read(size.readUInt16BE())
  const body = eciesDecrypt(key, sealed, size)
  if (!body) throw failed('is not meant for our key')
  return { packet: Buffer.concat([size, sealed]), fields: new RlpReader(body).list() }
}

function readPublicKey(fields: RlpReader): PublicKey {
  const key = fields.bytes()
  if (!isPublicKey(key)) throw failed('has a key that is not on the curve')
  return key
}

function deriveSecrets(agreed: Bytes, initiator: Contribution, recipient: Contribution) {
  const mix = (bytes: Bytes): Bytes => keccak256(Buffer.concat([agreed, bytes]))
  const aes = mix(mix(keccak256(Buffer.concat([recipient.nonce, initiator.nonce]))))
  const mac = mix(aes)
  const macFrom = (sender: Contribution, receiver: Contribution): Keccak256 =>
    new Keccak256().update(xor(mac, receiver.nonce)).update(sender.packet)
  return { aes, mac, fromInitiator: macFrom(initiator, recipient), fromRecipient: macFrom(recipient, initiator) }
}

export async function initiateHandshake(
  stream: ByteStream,
  key: PrivateKey,
  remoteKey: PublicKey,
  random: Random,
): Promise<Secrets> {
  const ephemeral = generatePrivateKey(random)
  const nonce = random.bytes(NONCE_BYTES)
  const signature = sign(xor(sharedSecret(key, remoteKey), nonce), ephemeral)
  const auth = seal(remoteKey, [signature, publicKeyOf(key), nonce], random)
  stream.write(auth)
  const { packet, fields } = await unseal(stream, key)
  const agreed = sharedSecret(ephemeral, readPublicKey(fields))
  const derived = deriveSecrets(agreed, { nonce, packet: auth }, { nonce: fields.fixed(NONCE_BYTES), packet })
  return {
    remoteKey,
    aes: derived.aes,
    mac: derived.mac,
    egress: derived.fromInitiator,
    ingress: derived.fromRecipient,
  }
}

/** The initiator has proven that it holds `remoteKey` only once its first frame passes the MAC. */
export async function acceptHandshake(stream: ByteStream, key: PrivateKey, random: Random): Promise<Secrets> {
  const { packet, fields } = await unseal(stream, key)
  const signature = fields.bytes()
  const remoteKey = readPublicKey(fields)
  const theirs = { nonce: fields.fixed(NONCE_BYTES), packet }
  const remoteEphemeral = recoverPublicKey(xor(sharedSecret(key, remoteKey), theirs.nonce), signature)
  if (!remoteEphemeral) throw failed('has a bad signature')
  const ephemeral = generatePrivateKey(random)
  const nonce = random.bytes(NONCE_BYTES)
  const ack = seal(remoteKey, [publicKeyOf(ephemeral), nonce], random)
  stream.write(ack)
  const derived = deriveSecrets(sharedSecret(ephemeral, remoteEphemeral), theirs, { nonce, packet: ack })
  return {
    remoteKey,
    aes: derived.aes,
    mac: derived.mac,
    egress: derived.fromRecipient,
    ingress: derived.fromInitiator,
  }
}
