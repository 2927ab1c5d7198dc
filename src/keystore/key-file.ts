// Web3 Secret Storage: version 3 is read and written, and version 1 is read.
import { createCipheriv, createDecipheriv, timingSafeEqual } from 'node:crypto'
import { type Bytes, keyOf, padLeft } from '../primitives/bytes.ts'
import { JsonField } from '../primitives/json-field.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { addressOf, isPrivateKey, type PrivateKey, publicKeyOf } from '../primitives/secp256k1.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Random } from '../runtime/random.ts'
import { DERIVED_KEY_BYTES, deriveWithScrypt, readKdf, type ScryptCost } from './kdf.ts'
import type { Password } from './password.ts'

/** geth's two strengths: 256 MiB and about a second, or 4 MiB and a tenth of that. */
const STANDARD_COST: ScryptCost = { n: 2 ** 18, r: 8, p: 1 }
const LIGHT_COST: ScryptCost = { n: 2 ** 12, r: 8, p: 6 }

const CIPHERS = new Map([
  [1, { name: 'aes-128-cbc', keyFrom: (derived: Bytes) => keccak256(derived.subarray(0, 16)).subarray(0, 16) }],
  [3, { name: 'aes-128-ctr', keyFrom: (derived: Bytes) => derived.subarray(0, 16) }],
])

export interface EncryptOptions {
  readonly random: Random
  /** Trades strength for speed. */
  readonly lightKdf?: boolean | undefined
}

const macOf = (derived: Bytes, ciphertext: Bytes): Bytes => keccak256(Buffer.concat([derived.subarray(16), ciphertext]))

function uuidV4(random: Random): string {
  const bytes = random.bytes(16)
  bytes.writeUInt8(0x40 | (bytes.readUInt8(6) & 0x0f), 6)
  bytes.writeUInt8(0x80 | (bytes.readUInt8(8) & 0x3f), 8)
  return keyOf(bytes).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}

/** The contents of a key file. */
export async function encryptKey(key: PrivateKey, password: Password, options: EncryptOptions): Promise<object> {
  const { random, lightKdf } = options
  const cost = lightKdf ? LIGHT_COST : STANDARD_COST
  const salt = random.bytes(32)
  const iv = random.bytes(16)
  const derived = await deriveWithScrypt(password.typed, salt, cost)
  const ciphertext = createCipheriv('aes-128-ctr', derived.subarray(0, 16), iv).update(key)
  return {
    address: keyOf(addressOf(publicKeyOf(key))),
    crypto: {
      cipher: 'aes-128-ctr',
      ciphertext: keyOf(ciphertext),
      cipherparams: { iv: keyOf(iv) },
      kdf: 'scrypt',
      kdfparams: { dklen: DERIVED_KEY_BYTES, ...cost, salt: keyOf(salt) },
      mac: keyOf(macOf(derived, ciphertext)),
    },
    id: uuidV4(random),
    version: 3,
  }
}

/** The MAC does not cover the IV or the address, so a file can pass it and still be damaged. */
function checkedKey(file: JsonField, decrypt: () => Bytes): PrivateKey {
  let key: Bytes | undefined
  try {
    // Early clients dropped a key's leading zeros.
    key = padLeft(decrypt(), 32)
  } catch {
    key = undefined
  }
  if (!key || !isPrivateKey(key)) throw file.field('crypto').error('does not hold a private key')
  const address = file.optional('address')
  if (address && !address.bytes(20).equals(addressOf(publicKeyOf(key)))) {
    throw address.error('is not the address of the key inside')
  }
  return key
}

/** Opens the parsed contents of a key file. Throws `WRONG_PASSWORD` or `BAD_FIELD`. */
export async function decryptKey(json: unknown, password: Password): Promise<PrivateKey> {
  const file = new JsonField(json)
  const cipher = CIPHERS.get(file.field('version').count())
  if (!cipher) throw file.field('version').error('must be 3 or 1')
  const crypto = file.field('crypto')
  const cipherName = crypto.field('cipher')
  if (cipherName.text().toLowerCase() !== cipher.name) throw cipherName.error(`must be ${cipher.name}`)
  const iv = crypto.field('cipherparams').field('iv').bytes(16)
  const ciphertext = crypto.field('ciphertext').bytes()
  const mac = crypto.field('mac').bytes(32)
  const derive = readKdf(crypto)

  for (const spelling of password.spellings) {
    const derived = await derive(spelling)
    if (!timingSafeEqual(macOf(derived, ciphertext), mac)) continue
    const decipher = createDecipheriv(cipher.name, cipher.keyFrom(derived), iv)
    return checkedKey(file, () => Buffer.concat([decipher.update(ciphertext), decipher.final()]))
  }
  throw new KeelsonError('WRONG_PASSWORD', 'the password is wrong')
}
