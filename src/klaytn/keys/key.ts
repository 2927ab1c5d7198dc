import { toHex } from '../../primitives/bytes.ts'
import type { KeyFault } from '../../primitives/invalid-transaction.ts'
import { compressPublicKey, type PublicKey } from '../../primitives/secp256k1.ts'
import { KeelsonError } from '../../runtime/errors.ts'

export const KeyType = { nil: 0, legacy: 1, public: 2, fail: 3, weightedMultiSig: 4, roleBased: 5 } as const

/** Each is an index into a role-based key. */
export const Role = { transaction: 0, accountUpdate: 1, feePayer: 2 } as const
export type Role = (typeof Role)[keyof typeof Role]

export interface WeightedKey {
  readonly weight: bigint
  readonly publicKey: PublicKey
}

export interface MultiSigKey {
  readonly type: typeof KeyType.weightedMultiSig
  readonly threshold: bigint
  readonly keys: readonly WeightedKey[]
}

export interface RoleBasedKey {
  readonly type: typeof KeyType.roleBased
  readonly roles: readonly AccountKey[]
}

/** Plain data, which may break the rules: `checkInstallable` says whether an account can have it. */
export type AccountKey =
  | { readonly type: typeof KeyType.nil | typeof KeyType.legacy | typeof KeyType.fail }
  | { readonly type: typeof KeyType.public; readonly publicKey: PublicKey }
  | MultiSigKey
  | RoleBasedKey

/** In a role-based update, leaves a role as it is. */
export const NIL_KEY: AccountKey = { type: KeyType.nil }
/** The key that the address was derived from, which every account starts with. */
export const LEGACY_KEY: AccountKey = { type: KeyType.legacy }
/** No signature passes it. */
export const FAIL_KEY: AccountKey = { type: KeyType.fail }

/** Of one multisig key, and so the most signatures that one party can give. */
export const MAX_KEYS = 10
/** Weights, their sum and the threshold are unsigned integers of this size. */
export const WEIGHT_BITS = 64

export class AccountKeyError extends KeelsonError<KeyFault> {}

export function unknownKeyType(type: number | bigint): AccountKeyError {
  return new AccountKeyError('UNKNOWN_KEY_TYPE', `account key type ${type} is not one of 0 to 5`)
}

export function nestedRoles(): AccountKeyError {
  return new AccountKeyError('NESTED_ROLES', 'a role cannot have a role-based key')
}

export function notOnCurve(): AccountKeyError {
  return new AccountKeyError('NOT_ON_CURVE', 'a public key is not a point on secp256k1')
}

function sameLists<T>(a: readonly T[], b: readonly T[], same: (a: T, b: T) => boolean): boolean {
  return a.length === b.length && a.every((item, index) => same(item, b[index] as T))
}

const sameMembers = (a: WeightedKey, b: WeightedKey): boolean =>
  a.weight === b.weight && a.publicKey.equals(b.publicKey)

/** The order of a multisig key's members counts, as it does in the encoding. */
export function accountKeysEqual(a: AccountKey, b: AccountKey): boolean {
  switch (a.type) {
    case KeyType.public:
      return b.type === a.type && a.publicKey.equals(b.publicKey)
    case KeyType.weightedMultiSig:
      return b.type === a.type && a.threshold === b.threshold && sameLists(a.keys, b.keys, sameMembers)
    case KeyType.roleBased:
      return b.type === a.type && sameLists(a.roles, b.roles, accountKeysEqual)
    default:
      return b.type === a.type
  }
}

export function roleName(role: number): string {
  return ['transaction', 'account update', 'fee payer'][role] ?? `role ${role}`
}

/** @example describeAccountKey({ type: KeyType.roleBased, roles: [LEGACY_KEY] }) // 'RoleBased(transaction: Legacy)' */
export function describeAccountKey(key: AccountKey): string {
  const point = (publicKey: PublicKey): string => toHex(compressPublicKey(publicKey))
  switch (key.type) {
    case KeyType.nil:
      return 'Nil'
    case KeyType.legacy:
      return 'Legacy'
    case KeyType.fail:
      return 'Fail'
    case KeyType.public:
      return `Public(${point(key.publicKey)})`
    case KeyType.weightedMultiSig: {
      const members = key.keys.map(({ weight, publicKey }) => `${weight} × ${point(publicKey)}`)
      return `WeightedMultiSig(${key.threshold} of ${members.join(', ')})`
    }
    case KeyType.roleBased:
      return `RoleBased(${key.roles.map((each, role) => `${roleName(role)}: ${describeAccountKey(each)}`).join('; ')})`
  }
}
