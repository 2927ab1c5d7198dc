// keelson/accountkey: Klaytn's account keys and the transactions that use them. It needs no node.
export {
  type KlaytnRequest,
  senderTransactionHash,
  signAsFeePayer,
  signersOf,
  signKlaytnTransaction,
} from '../primitives/klaytn-signing.ts'
export { FeeDelegation, type KlaytnTransaction, KlaytnType } from '../primitives/klaytn-types.ts'
export { type PrivateKey, type PublicKey, publicKeyOf } from '../primitives/secp256k1.ts'
export { decodeTransaction } from '../primitives/transaction-codec.ts'
export { installationGas, validationGas } from './gas.ts'
export { checkInstallable, replaceAccountKey } from './install.ts'
export { type AccountKeyJson, accountKeyFromJson, accountKeyToJson } from './json.ts'
export {
  type AccountKey,
  AccountKeyError,
  accountKeysEqual,
  describeAccountKey,
  FAIL_KEY,
  type KeyFault,
  KeyType,
  LEGACY_KEY,
  type MultiSigKey,
  NIL_KEY,
  Role,
  type RoleBasedKey,
  type WeightedKey,
} from './key.ts'
export { KEY_REGISTRY, readStoredKey } from './registry.ts'
export { decodeAccountKey, encodeAccountKey } from './rlp.ts'
export { acceptsSigners, type KeyRules, keyForRole, type Signing } from './validate.ts'
