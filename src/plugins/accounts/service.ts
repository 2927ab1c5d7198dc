import { defineService } from '../../plugin/services.ts'
import type { Address, Hash } from '../../primitives/bytes.ts'
import type { PrivateKey, SignatureBytes } from '../../primitives/secp256k1.ts'
import type { Transaction, TransactionFields } from '../../primitives/transaction.ts'

/** The node's accounts. Signing throws `UNKNOWN_ACCOUNT` or `LOCKED_ACCOUNT`, with geth's messages. */
export interface Wallet {
  /** For `eth_accounts`: the unlocked accounts, then the others in the keystore. */
  list(): Address[]
  /** Holds a key until the node stops, and gives its address. */
  unlock(key: PrivateKey): Address
  isUnlocked(address: Address): boolean
  /** The last byte is 0 or 1. */
  signHash(address: Address, hash: Hash): SignatureBytes
  signTransaction(address: Address, fields: TransactionFields): Transaction
}

/** Offered by the plugin `accounts`. */
export const Accounts = defineService<Wallet>('accounts')
