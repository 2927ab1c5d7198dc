import { type AccountKey, KeyType, type Role } from './key.ts'
import { type KeyRules, keyForRole } from './validate.ts'

const INSTALLED_KEY_GAS = 20_000
const EXTRA_SIGNATURE_GAS = 15_000

/** For each public key that an update carries. */
export function installationGas(key: AccountKey): number {
  switch (key.type) {
    case KeyType.public:
      return INSTALLED_KEY_GAS
    case KeyType.weightedMultiSig:
      return INSTALLED_KEY_GAS * key.keys.length
    case KeyType.roleBased:
      return key.roles.reduce((gas, role) => gas + installationGas(role), 0)
    default:
      return 0
  }
}

/** For each signature after the first. Only multisig accepts several, so from Istanbul the key need not be known. */
export function extraSignatureGas(signatures: number): number {
  return EXTRA_SIGNATURE_GAS * Math.max(signatures - 1, 0)
}

/** For checking one party's signatures. Before Istanbul every key counted, whether it had signed or not. */
export function validationGas(key: AccountKey, role: Role, signatures: number, rules: KeyRules = 'istanbul'): number {
  const needed = keyForRole(key, role)
  if (needed.type !== KeyType.weightedMultiSig) return 0
  return extraSignatureGas(rules === 'istanbul' ? signatures : needed.keys.length)
}
