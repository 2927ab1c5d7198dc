// Klaytn's JSON: { keyType, key }, with each public key as its x and y.
import { fromBigInt, type Hex, toBigInt, toQuantity } from '../../primitives/bytes.ts'
import { jsonInteger } from '../../primitives/exact-json.ts'
import { JsonField } from '../../primitives/json-field.ts'
import { isPublicKey, type PublicKey } from '../../primitives/secp256k1.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import {
  type AccountKey,
  AccountKeyError,
  KeyType,
  nestedRoles,
  notOnCurve,
  unknownKeyType,
  WEIGHT_BITS,
  type WeightedKey,
} from './key.ts'

/** Several times the members or roles that can be installed. It bounds the work of reading a key that cannot. */
const MAX_LISTED = 64

interface PointJson {
  readonly x: Hex
  readonly y: Hex
}

interface MultiSigJson {
  /** A bigint where a number would be rounded, as is a weight. */
  readonly threshold: number | bigint
  readonly keys: readonly { readonly weight: number | bigint; readonly key: PointJson }[]
}

export interface AccountKeyJson {
  readonly keyType: number
  readonly key: Record<string, never> | PointJson | MultiSigJson | readonly AccountKeyJson[]
}

function pointJson(publicKey: PublicKey): PointJson {
  return { x: toQuantity(toBigInt(publicKey, 0, 32)), y: toQuantity(toBigInt(publicKey, 32, 64)) }
}

function contentsJson(key: AccountKey): AccountKeyJson['key'] {
  switch (key.type) {
    case KeyType.public:
      return pointJson(key.publicKey)
    case KeyType.weightedMultiSig:
      return {
        threshold: jsonInteger(key.threshold),
        keys: key.keys.map(({ weight, publicKey }) => ({ weight: jsonInteger(weight), key: pointJson(publicKey) })),
      }
    case KeyType.roleBased:
      return key.roles.map(accountKeyToJson)
    default:
      return {}
  }
}

/** @example accountKeyToJson(LEGACY_KEY) // { keyType: 1, key: {} } */
export function accountKeyToJson(key: AccountKey): AccountKeyJson {
  return { keyType: key.type, key: contentsJson(key) }
}

function itemsOf(list: JsonField): JsonField[] {
  if (Array.isArray(list.value) && list.value.length > MAX_LISTED) throw list.error(`has over ${MAX_LISTED} items`)
  return list.items()
}

function readPoint(point: JsonField): PublicKey {
  const publicKey = Buffer.concat(['x', 'y'].map((name) => fromBigInt(point.field(name).uint(256), 32)))
  if (!isPublicKey(publicKey)) throw notOnCurve()
  return publicKey
}

function readWeightedKey(member: JsonField): WeightedKey {
  return { weight: member.field('weight').uint(WEIGHT_BITS), publicKey: readPoint(member.field('key')) }
}

function readKey(json: JsonField, isRole: boolean): AccountKey {
  const type = json.field('keyType').count()
  switch (type) {
    case KeyType.nil:
    case KeyType.legacy:
    case KeyType.fail:
      return { type }
    case KeyType.public:
      return { type, publicKey: readPoint(json.field('key')) }
    case KeyType.weightedMultiSig: {
      const key = json.field('key')
      const keys = itemsOf(key.field('keys')).map(readWeightedKey)
      return { type, threshold: key.field('threshold').uint(WEIGHT_BITS), keys }
    }
    case KeyType.roleBased: {
      if (isRole) throw nestedRoles()
      const roles = itemsOf(json.field('key'))
      return { type, roles: roles.map((role) => readKey(role, true)) }
    }
    default:
      throw unknownKeyType(type)
  }
}

/** Takes parsed JSON. Throws `AccountKeyError`. */
export function accountKeyFromJson(json: unknown): AccountKey {
  try {
    return readKey(new JsonField(json, 'accountKey'), false)
  } catch (cause) {
    if (codeOf(cause) !== 'BAD_FIELD') throw cause
    throw new AccountKeyError('MALFORMED_KEY', messageOf(cause), { cause })
  }
}
