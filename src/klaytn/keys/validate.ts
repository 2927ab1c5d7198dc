// Whether the keys recovered from a set of signatures speak for an account.
import { type Address, keyOf } from '../../primitives/bytes.ts'
import { addressOf, type PublicKey } from '../../primitives/secp256k1.ts'
import { type AccountKey, FAIL_KEY, KeyType, type MultiSigKey, Role } from './key.ts'

/** Klaytn's Istanbul fork, which is not Ethereum's, tightened the multisig rules and changed their gas. */
export type KeyRules = 'beforeIstanbul' | 'istanbul'

export interface Signing {
  readonly address: Address
  readonly role: Role
  /** One for each signature, repeats included. */
  readonly signers: readonly PublicKey[]
}

/** A role that is not set falls back to the transaction key. */
export function keyForRole(key: AccountKey, role: Role): AccountKey {
  return key.type === KeyType.roleBased ? (key.roles[role] ?? key.roles[Role.transaction] ?? FAIL_KEY) : key
}

function reachesThreshold({ threshold, keys }: MultiSigKey, signers: readonly PublicKey[], rules: KeyRules): boolean {
  const distinct = new Set(signers.map(keyOf))
  const signed = keys.filter(({ publicKey }) => distinct.has(keyOf(publicKey)))
  if (rules === 'istanbul' && (signers.length > keys.length || signed.length < distinct.size)) return false
  return signed.reduce((total, { weight }) => total + weight, 0n) >= threshold
}

/** @example acceptsSigners(LEGACY_KEY, { address: addressOf(signer), role: Role.transaction, signers: [signer] }) // true */
export function acceptsSigners(key: AccountKey, signing: Signing, rules: KeyRules = 'istanbul'): boolean {
  const { address, role, signers } = signing
  const [first] = signers
  if (!first) return false
  const needed = keyForRole(key, role)
  switch (needed.type) {
    case KeyType.legacy:
      return signers.length === 1 && addressOf(first).equals(address)
    case KeyType.public:
      return signers.length === 1 && first.equals(needed.publicKey)
    case KeyType.weightedMultiSig:
      return reachesThreshold(needed, signers, rules)
    default:
      return false
  }
}
