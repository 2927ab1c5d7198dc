import { listAccounts } from '../../keystore/keystore.ts'
import { type Address, fromKey, type Key, keyOf } from '../../primitives/bytes.ts'
import { addressOf, type PrivateKey, publicKeyOf, sign } from '../../primitives/secp256k1.ts'
import { signTransaction } from '../../primitives/transaction-codec.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { Wallet } from './service.ts'

/** @param folder the keystore, if the node has one */
export function createWallet(folder: string | undefined): Wallet {
  const keys = new Map<Key, PrivateKey>()
  const stored = (): Key[] => (folder ? listAccounts(folder).map(({ address }) => keyOf(address)) : [])

  function keyFor(address: Address): PrivateKey {
    const key = keys.get(keyOf(address))
    if (key) return key
    if (!stored().includes(keyOf(address))) throw new KeelsonError('UNKNOWN_ACCOUNT', 'unknown account')
    throw new KeelsonError('LOCKED_ACCOUNT', 'authentication needed: password or unlock')
  }

  return {
    list: () => [...new Set([...keys.keys(), ...stored()])].map(fromKey),
    unlock(key) {
      const address = addressOf(publicKeyOf(key))
      keys.set(keyOf(address), key)
      return address
    },
    isUnlocked: (address) => keys.has(keyOf(address)),
    signHash: (address, hash) => sign(hash, keyFor(address)),
    signTransaction: (address, fields) => signTransaction(fields, keyFor(address)),
  }
}
