// Which keys an account may take, and what it has afterwards.
import { keyOf } from '../../primitives/bytes.ts'
import { isPublicKey } from '../../primitives/secp256k1.ts'
import {
  type AccountKey,
  AccountKeyError,
  KeyType,
  MAX_KEYS,
  type MultiSigKey,
  nestedRoles,
  notOnCurve,
  type RoleBasedKey,
  WEIGHT_BITS,
} from './key.ts'

const MAX_ROLES = 3

function checkMultiSig({ threshold, keys }: MultiSigKey): void {
  if (keys.length === 0) throw new AccountKeyError('NO_KEYS', 'a multisig key needs at least one key')
  if (keys.length > MAX_KEYS) {
    throw new AccountKeyError('TOO_MANY_KEYS', `a multisig key has ${keys.length} keys, and may have ${MAX_KEYS}`)
  }
  const seen = new Set<string>()
  let total = 0n
  for (const [index, { weight, publicKey }] of keys.entries()) {
    if (weight <= 0n) throw new AccountKeyError('ZERO_WEIGHT', `key ${index} has no weight`)
    if (!isPublicKey(publicKey)) throw notOnCurve()
    if (seen.has(keyOf(publicKey))) throw new AccountKeyError('DUPLICATE_KEY', `key ${index} repeats an earlier one`)
    seen.add(keyOf(publicKey))
    total += weight
  }
  if (total >> BigInt(WEIGHT_BITS) !== 0n) {
    throw new AccountKeyError('WEIGHT_OVERFLOW', `the sum of the weights does not fit in ${WEIGHT_BITS} bits`)
  }
  if (total < threshold) {
    throw new AccountKeyError('UNREACHABLE_THRESHOLD', `the threshold is ${threshold}, but the weights sum to ${total}`)
  }
}

function checkRoleList({ roles }: RoleBasedKey): void {
  if (roles.length === 0) throw new AccountKeyError('NO_ROLES', 'a role-based key needs at least one role')
  if (roles.length > MAX_ROLES) {
    throw new AccountKeyError('TOO_MANY_ROLES', `a role-based key has ${roles.length} roles, and may have ${MAX_ROLES}`)
  }
  if (roles.some(({ type }) => type === KeyType.roleBased)) throw nestedRoles()
}

/** Throws `AccountKeyError` unless an account can have this key. */
export function checkInstallable(key: AccountKey): void {
  switch (key.type) {
    case KeyType.nil:
      throw new AccountKeyError('NIL_KEY', 'Nil can only stand for a role that the account has set already')
    case KeyType.public:
      if (!isPublicKey(key.publicKey)) throw notOnCurve()
      break
    case KeyType.weightedMultiSig:
      checkMultiSig(key)
      break
    case KeyType.roleBased:
      checkRoleList(key)
      for (const role of key.roles) checkInstallable(role)
  }
}

function replaceRoles(current: RoleBasedKey, update: RoleBasedKey): RoleBasedKey {
  checkRoleList(update)
  const roles = [...current.roles]
  for (const [role, next] of update.roles.entries()) {
    const before = current.roles[role]
    if (!before) checkInstallable(next)
    else if (next.type === KeyType.nil) continue
    roles[role] = before ? replaceAccountKey(before, next) : next
  }
  return { type: KeyType.roleBased, roles }
}

/**
 * The key that an account has after an update. Between role-based keys, a role that the update gives as Nil, or stops
 * short of, stays as it is. Throws `AccountKeyError`.
 */
export function replaceAccountKey(current: AccountKey, update: AccountKey): AccountKey {
  if (current.type === KeyType.roleBased && update.type === KeyType.roleBased) return replaceRoles(current, update)
  if (current.type === KeyType.fail && update.type === KeyType.fail) {
    throw new AccountKeyError('ALREADY_FAIL_KEY', 'a Fail key cannot replace a Fail key: give Nil to keep it')
  }
  checkInstallable(update)
  return update
}
