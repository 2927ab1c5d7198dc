// The rules that account keys add. Blocks and the pool share them.

import { delegateOf } from '../evm/delegation.ts'
import type { Address, Bytes } from '../primitives/bytes.ts'
import { toChecksumAddress } from '../primitives/checksum-address.ts'
import { InvalidTransactionError } from '../primitives/invalid-transaction.ts'
import { chainIdOf } from '../primitives/klaytn/codec.ts'
import {
  baseTypeOf,
  FeeDelegation,
  feeDelegationOf,
  isKlaytn,
  type KlaytnTransactionFields,
  KlaytnType,
} from '../primitives/klaytn/types.ts'
import type { TransactionFields } from '../primitives/transaction.ts'
import { extraSignatureGas, installationGas } from './keys/gas.ts'
import { replaceAccountKey } from './keys/install.ts'
import { type AccountKey, AccountKeyError, FAIL_KEY, KeyType, Role, roleName } from './keys/key.ts'
import { decodeAccountKey } from './keys/rlp.ts'
import { acceptsSigners, type Signing } from './keys/validate.ts'
import { allSignatures, signersOf } from './signing.ts'

const FEE_PAYER_GAS = 10_000
const FEE_RATIO_GAS = 15_000

/** An account with an EIP-7702 delegation has code, but is not a contract. */
export type CodeKind = 'none' | 'delegation' | 'contract'

/** What the rules need to know of the state. */
export interface KeyState {
  codeKind(address: Address): CodeKind
  /** What the registry holds. */
  storedKey(address: Address): AccountKey
}

export function codeKindOf(code: Bytes): CodeKind {
  if (code.length === 0) return 'none'
  return delegateOf(code) ? 'delegation' : 'contract'
}

function accountKeyOf(state: KeyState, address: Address): AccountKey {
  return state.codeKind(address) === 'contract' ? FAIL_KEY : state.storedKey(address)
}

/** Whether the key that the address was derived from may still send Ethereum transactions and sign authorizations. */
export function hasLegacyKey(state: KeyState, address: Address): boolean {
  return state.storedKey(address).type === KeyType.legacy
}

/** A key that is refused makes its transaction invalid, under the same code. */
function judgingKey<T>(work: () => T): T {
  try {
    return work()
  } catch (cause) {
    if (!(cause instanceof AccountKeyError)) throw cause
    throw new InvalidTransactionError(cause.code, `invalid account key: ${cause.message}`, { cause })
  }
}

/** What one of Klaytn's types costs beyond an Ethereum transaction with its recipient and data. */
export function klaytnGas({ type, klaytn }: KlaytnTransactionFields): number {
  const { signatures, sponsorship, key } = klaytn
  let gas = extraSignatureGas(signatures.length)
  if (key) gas += installationGas(judgingKey(() => decodeAccountKey(key)))
  if (!sponsorship) return gas
  const delegationGas = feeDelegationOf(type) === FeeDelegation.withRatio ? FEE_RATIO_GAS : FEE_PAYER_GAS
  return gas + delegationGas + extraSignatureGas(sponsorship.signatures.length)
}

/** Each signature with the chain that it is for, to be held to the rules of an Ethereum signature. */
export function signatureScopes({ klaytn }: KlaytnTransactionFields): { chainId: bigint; s: bigint }[] {
  return allSignatures(klaytn).map((signature, index) => {
    const chainId = chainIdOf(signature)
    if (chainId !== undefined) return { chainId, s: signature.s }
    const party = index < klaytn.signatures.length ? 'sender' : 'fee payer'
    throw new InvalidTransactionError('UNSIGNED', `invalid transaction v, r, s values: the ${party} has not signed`)
  })
}

function checkSigning(state: KeyState, signing: Signing): void {
  const { address, role } = signing
  if (acceptsSigners(accountKeyOf(state, address), signing)) return
  const detail = `the signatures do not satisfy the ${roleName(role)} key of ${toChecksumAddress(address)}`
  if (role === Role.feePayer) throw new InvalidTransactionError('WRONG_FEE_PAYER_KEY', `invalid fee payer: ${detail}`)
  throw new InvalidTransactionError('WRONG_SENDER_KEY', `invalid sender: ${detail}`)
}

function checkRecipient(state: KeyState, type: number, to: Address): void {
  const base = baseTypeOf(type)
  if (base === KlaytnType.smartContractExecution && state.codeKind(to) === 'none') {
    throw new InvalidTransactionError('RECIPIENT_HAS_NO_CODE', `not a program account: ${toChecksumAddress(to)}`)
  }
  const isTransfer = base === KlaytnType.valueTransfer || base === KlaytnType.valueTransferMemo
  if (isTransfer && state.codeKind(to) === 'contract') {
    const remedy = `pay ${toChecksumAddress(to)} with a contract execution`
    throw new InvalidTransactionError('RECIPIENT_IS_CONTRACT', `a value transfer cannot go to a contract: ${remedy}`)
  }
}

function keyAfterUpdate(state: KeyState, address: Address, update: Bytes): AccountKey {
  // The delegate's code could go on obeying the old key, and no authorization could clear it any more.
  if (state.codeKind(address) === 'delegation') {
    const remedy = `clear the EIP-7702 delegation of ${toChecksumAddress(address)} first`
    throw new InvalidTransactionError('SENDER_IS_DELEGATED', `a delegated account cannot update its key: ${remedy}`)
  }
  return judgingKey(() => replaceAccountKey(state.storedKey(address), decodeAccountKey(update)))
}

/**
 * Checks a signed transaction of any type against the keys in the state. Throws `InvalidTransactionError`.
 * @returns for an account update, the key that the sender is to have
 */
export function checkKeys(state: KeyState, tx: TransactionFields, sender: Address): AccountKey | undefined {
  if (!isKlaytn(tx)) {
    if (hasLegacyKey(state, sender)) return undefined
    const detail = `${toChecksumAddress(sender)} has replaced its key, and must use Klaytn's transaction types`
    throw new InvalidTransactionError('KEY_REPLACED', `invalid sender: ${detail}`)
  }
  const { key, sponsorship } = tx.klaytn
  const signers = signersOf(tx)
  if (!signers) throw new InvalidTransactionError('BAD_SIGNATURE', 'invalid transaction v, r, s values')
  checkSigning(state, { address: sender, role: key ? Role.accountUpdate : Role.transaction, signers: signers.sender })
  if (sponsorship)
    checkSigning(state, { address: sponsorship.feePayer, role: Role.feePayer, signers: signers.feePayer })
  if (tx.to) checkRecipient(state, tx.type, tx.to)
  return key && keyAfterUpdate(state, sender, key)
}
