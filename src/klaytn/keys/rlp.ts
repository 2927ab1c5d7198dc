// Klaytn's encoding: two RLP items side by side, the type and then its contents. Nil has only the first.

import type { Bytes } from '../../primitives/bytes.ts'
import { MAX_ENCODED_KEY_BYTES } from '../../primitives/klaytn/types.ts'
import { DecodeError, RlpReader } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { compressPublicKey, decompressPublicKey, isPublicKey, type PublicKey } from '../../primitives/secp256k1.ts'
import {
  type AccountKey,
  AccountKeyError,
  KeyType,
  NIL_KEY,
  nestedRoles,
  notOnCurve,
  unknownKeyType,
  type WeightedKey,
} from './key.ts'

function pointItem(publicKey: PublicKey): Bytes {
  if (!isPublicKey(publicKey)) throw notOnCurve()
  return compressPublicKey(publicKey)
}

function contentsOf(key: AccountKey): RlpValue {
  switch (key.type) {
    case KeyType.public:
      return pointItem(key.publicKey)
    case KeyType.weightedMultiSig:
      return [key.threshold, key.keys.map(({ weight, publicKey }) => [weight, pointItem(publicKey)])]
    case KeyType.roleBased:
      return key.roles.map(encodeAccountKey)
    default:
      return []
  }
}

/** @example encodeAccountKey(LEGACY_KEY) // 0x01c0 */
export function encodeAccountKey(key: AccountKey): Bytes {
  return key.type === KeyType.nil ? encodeRlp(key.type) : encodeRlp(contentsOf(key), key.type)
}

function readPoint(reader: RlpReader): PublicKey {
  const publicKey = decompressPublicKey(reader.fixed(33))
  if (!publicKey) throw notOnCurve()
  return publicKey
}

function readWeightedKey(reader: RlpReader): WeightedKey {
  return reader.record((fields) => ({ weight: fields.uint64(), publicKey: readPoint(fields) }))
}

function readContents(reader: RlpReader, type: number, isRole: boolean): AccountKey {
  switch (type) {
    case KeyType.nil:
      return NIL_KEY
    case KeyType.legacy:
    case KeyType.fail:
      return reader.record(() => ({ type }))
    case KeyType.public:
      return { type, publicKey: readPoint(reader) }
    case KeyType.weightedMultiSig:
      return reader.record((fields) => ({ type, threshold: fields.uint64(), keys: fields.listOf(readWeightedKey) }))
    case KeyType.roleBased:
      // Refused here and not only when it is installed, so that no input can make the reader recurse deeply.
      if (isRole) throw nestedRoles()
      return { type, roles: reader.listOf((roles) => readKey(roles.bytes(), true)) }
    default:
      throw unknownKeyType(type)
  }
}

function readKey(bytes: Bytes, isRole: boolean): AccountKey {
  const reader = new RlpReader(bytes)
  const key = readContents(reader, Number(reader.uint(1)), isRole)
  reader.end()
  return key
}

/** Accepts only the canonical encoding. Throws `AccountKeyError`. */
export function decodeAccountKey(bytes: Bytes): AccountKey {
  try {
    if (bytes.length > MAX_ENCODED_KEY_BYTES) throw new DecodeError(`it has over ${MAX_ENCODED_KEY_BYTES} bytes`)
    return readKey(bytes, false)
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause
    throw new AccountKeyError('MALFORMED_KEY', `malformed account key: ${cause.message}`, { cause })
  }
}
