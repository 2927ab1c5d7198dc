import { createCipheriv, createHash, createHmac, timingSafeEqual } from 'node:crypto'
import type { Bytes } from '../../primitives/bytes.ts'
import {
  generatePrivateKey,
  isPublicKey,
  type PrivateKey,
  type PublicKey,
  publicKeyOf,
  sharedSecret,
} from '../../primitives/secp256k1.ts'
import type { Random } from '../../runtime/random.ts'

const UNCOMPRESSED_TAG = 4
const KEY_END = 65
const IV_BYTES = 16
const TAG_BYTES = 32
export const ECIES_OVERHEAD_BYTES = KEY_END + IV_BYTES + TAG_BYTES

/** NIST SP 800-56's concatenation KDF needs one round for 32 bytes. */
const FIRST_ROUND = Buffer.of(0, 0, 0, 1)

function agree(ours: PrivateKey, theirs: PublicKey, iv: Bytes, authenticated: Bytes) {
  const keys = createHash('sha256').update(FIRST_ROUND).update(sharedSecret(ours, theirs)).digest()
  const macKey = createHash('sha256').update(keys.subarray(16)).digest()
  return {
    crypt: (text: Bytes): Bytes => createCipheriv('aes-128-ctr', keys.subarray(0, 16), iv).update(text),
    tag: (ciphertext: Bytes): Bytes =>
      createHmac('sha256', macKey).update(iv).update(ciphertext).update(authenticated).digest(),
  }
}

/** `authenticated` is covered by the tag, but is not part of the result. */
export function eciesEncrypt(recipient: PublicKey, plaintext: Bytes, authenticated: Bytes, random: Random): Bytes {
  const key = generatePrivateKey(random)
  const iv = random.bytes(IV_BYTES)
  const { crypt, tag } = agree(key, recipient, iv, authenticated)
  const ciphertext = crypt(plaintext)
  return Buffer.concat([Buffer.of(UNCOMPRESSED_TAG), publicKeyOf(key), iv, ciphertext, tag(ciphertext)])
}

/** Undefined if the message was altered, or is for another key. */
export function eciesDecrypt(key: PrivateKey, message: Bytes, authenticated: Bytes): Bytes | undefined {
  const sender = message.subarray(1, KEY_END)
  if (message.length < ECIES_OVERHEAD_BYTES || message[0] !== UNCOMPRESSED_TAG || !isPublicKey(sender)) return undefined
  const { crypt, tag } = agree(key, sender, message.subarray(KEY_END, KEY_END + IV_BYTES), authenticated)
  const ciphertext = message.subarray(KEY_END + IV_BYTES, -TAG_BYTES)
  return timingSafeEqual(tag(ciphertext), message.subarray(-TAG_BYTES)) ? crypt(ciphertext) : undefined
}
