// keelson/accountkey: Klaytn's account keys and the transactions that use them. It needs no node.

export type { KeyFault } from '../primitives/invalid-transaction.ts'
export { FeeDelegation, type KlaytnTransaction, KlaytnType } from '../primitives/klaytn/types.ts'
export { type PrivateKey, type PublicKey, publicKeyOf } from '../primitives/secp256k1.ts'
export { decodeTransaction } from '../primitives/transaction-codec.ts'
export { installationGas, validationGas } from './keys/gas.ts'
export { checkInstallable, replaceAccountKey } from './keys/install.ts'
export { type AccountKeyJson, accountKeyFromJson, accountKeyToJson } from './keys/json.ts'
export {
  type AccountKey,
  AccountKeyError,
  accountKeysEqual,
  describeAccountKey,
  FAIL_KEY,
  KeyType,
  LEGACY_KEY,
  type MultiSigKey,
  NIL_KEY,
  Role,
  type RoleBasedKey,
  type WeightedKey,
} from './keys/key.ts'
export { KEY_REGISTRY, readStoredKey } from './keys/registry.ts'
export { decodeAccountKey, encodeAccountKey } from './keys/rlp.ts'
export { acceptsSigners, type KeyRules, keyForRole, type Signing } from './keys/validate.ts'
export {
  type KlaytnRequest,
  senderTransactionHash,
  signAsFeePayer,
  signersOf,
  signKlaytnTransaction,
} from './signing.ts'
