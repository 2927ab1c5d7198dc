import {
  encodeAccountKey,
  KeyType,
  KlaytnType,
  publicKeyOf,
  signAsFeePayer,
  signKlaytnTransaction,
} from '../../src/klaytn/index.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { testAccount } from '../../src/testing/block-filler.ts'
import { GWEI, RECIPIENT } from '../support/transactions.ts'

export const KEYS_ON = { config: { forkBlocks: { accountKey: 0 } } }
export const PRICE = 3n * GWEI

const random = seededRandom('key holders')
/** Key pairs whose own addresses have no funds. */
export const holders = Array.from({ length: 11 }, () => testAccount(random)).map((account) => ({
  ...account,
  publicKey: publicKeyOf(account.key),
}))

export const single = ({ publicKey }) => ({ type: KeyType.public, publicKey })
export const roleBased = (...roles) => ({ type: KeyType.roleBased, roles })
export const multiSig = (threshold, members, weights = []) => ({
  type: KeyType.weightedMultiSig,
  threshold: BigInt(threshold),
  keys: members.map(({ publicKey }, index) => ({ publicKey, weight: BigInt(weights[index] ?? 1) })),
})

const privateKeys = (signers) => signers.map(({ key }) => key)

/** By default a value transfer on chain 1337, signed with the account's original key. */
export function klaytn(account, nonce, { signers = [account], payer, payerSigners = [payer], ...fields } = {}) {
  const usual = { chainId: 1337n, gasPrice: PRICE, gasLimit: 400_000n, to: RECIPIENT, value: 1n }
  const request = { ...usual, type: KlaytnType.valueTransfer, from: account.address, nonce: BigInt(nonce), ...fields }
  if (payer) request.type += fields.feeRatio ? 2 : 1
  const tx = signKlaytnTransaction(request, privateKeys(signers))
  return payer ? signAsFeePayer(tx, payer.address, privateKeys(payerSigners)) : tx
}

export function update(account, nonce, key, options = {}) {
  return klaytn(account, nonce, { type: KlaytnType.accountUpdate, key: encodeAccountKey(key), ...options })
}
