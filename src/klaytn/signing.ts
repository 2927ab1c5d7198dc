// Signing Klaytn's transactions, and recovering who signed. Whether those keys speak for an account depends on the state.

import { type Address, type Bytes, EMPTY_BYTES, type Hash, ZERO_ADDRESS } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { decodeKlaytnTransaction, encodeKlaytnTransaction, unsignedKlaytnItems } from '../primitives/klaytn/codec.ts'
import {
  FeeDelegation,
  feeDelegationOf,
  isKlaytn,
  isKlaytnType,
  type KlaytnFields,
  type KlaytnSignature,
  type KlaytnTransaction,
  type KlaytnTransactionFields,
} from '../primitives/klaytn/types.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { type PrivateKey, type PublicKey, recoverSigner, sign, splitSignature } from '../primitives/secp256k1.ts'
import { BLANK_TRANSACTION, PROTECTED_V, type Transaction, type TransactionFields } from '../primitives/transaction.ts'
import { KeelsonError } from '../runtime/errors.ts'

const PUBLIC_KEY_BYTES = 64
/** What SDKs write where a signature is still to come. */
const PLACEHOLDER: KlaytnSignature = { v: 1n, r: 0n, s: 0n }

/** What the sender signs, or given its address the fee payer. Neither covers the other's signatures. */
function hashToSign(tx: KlaytnTransactionFields, feePayer?: Address): Hash {
  const fields = encodeRlp([tx.type, ...unsignedKlaytnItems(tx)])
  return keccak256(encodeRlp([fields, ...(feePayer ? [feePayer] : []), tx.chainId ?? 0n, 0, 0]))
}

const vOffset = ({ chainId = 0n }: TransactionFields): bigint => PROTECTED_V + 2n * chainId

function signAll(tx: KlaytnTransactionFields, keys: readonly PrivateKey[], feePayer?: Address): KlaytnSignature[] {
  const hash = hashToSign(tx, feePayer)
  return keys.map((key) => {
    const { r, s, yParity } = splitSignature(sign(hash, key))
    return { v: vOffset(tx) + BigInt(yParity), r, s }
  })
}

function amended(tx: KlaytnTransactionFields, changes: Partial<KlaytnFields>): KlaytnTransaction {
  return decodeKlaytnTransaction(encodeKlaytnTransaction({ ...tx, klaytn: { ...tx.klaytn, ...changes } }), tx.type)
}

/** Fields that the type lacks are ignored. */
export interface KlaytnRequest
  extends Pick<TransactionFields, 'type' | 'nonce' | 'gasLimit'>,
    Partial<Pick<TransactionFields, 'to' | 'value' | 'data'>> {
  readonly chainId: bigint
  readonly from: Address
  readonly gasPrice: bigint
  /** As `encodeAccountKey` gives it. */
  readonly key?: Bytes | undefined
  /** The percentage that the fee payer pays, 1 to 99. */
  readonly feeRatio?: number | undefined
}

/** Signs as the sender. A fee-delegated transaction then needs `signAsFeePayer`. */
export function signKlaytnTransaction(request: KlaytnRequest, keys: readonly PrivateKey[]): KlaytnTransaction {
  const { type, chainId, nonce, gasLimit, gasPrice, from, to, value = 0n, data = EMPTY_BYTES, key } = request
  if (!isKlaytnType(type)) throw new KeelsonError('TYPE_NOT_SUPPORTED', `type ${type} is not one of Klaytn's`)
  const awaited = { feePayer: ZERO_ADDRESS, percent: request.feeRatio ?? 0, signatures: [PLACEHOLDER] }
  const sponsorship = feeDelegationOf(type) === FeeDelegation.none ? undefined : awaited
  const klaytn = { from, key, sponsorship, signatures: [] }
  const tx = { ...BLANK_TRANSACTION, type, chainId, nonce, gasLimit, maxFeePerGas: gasPrice, to, value, data, klaytn }
  return amended(tx, { signatures: signAll(tx, keys) })
}

export function signAsFeePayer(tx: Transaction, feePayer: Address, keys: readonly PrivateKey[]): KlaytnTransaction {
  if (!isKlaytn(tx) || !tx.klaytn.sponsorship) {
    throw new KeelsonError('NOT_FEE_DELEGATED', `a transaction of type ${tx.type} has no fee payer`)
  }
  return amended(tx, { sponsorship: { ...tx.klaytn.sponsorship, feePayer, signatures: signAll(tx, keys, feePayer) } })
}

/** The hash that a sender knows before any fee payer has signed. */
export function senderTransactionHash(tx: Transaction): Hash {
  return isKlaytn(tx) ? keccak256(encodeKlaytnTransaction(tx, { withSponsorship: false })) : tx.hash
}

export function allSignatures({ signatures, sponsorship }: KlaytnFields): readonly KlaytnSignature[] {
  return sponsorship ? [...signatures, ...sponsorship.signatures] : signatures
}

/**
 * The public key of each of `allSignatures`, joined so that they cross threads cheaply. Undefined if one is bad or is
 * for another chain than the first. This is the costly step, and it needs no state.
 */
export function recoverKeys(tx: KlaytnTransactionFields): Bytes | undefined {
  const { signatures, sponsorship } = tx.klaytn
  const recoverAll = (hash: Hash, list: readonly KlaytnSignature[]): (PublicKey | undefined)[] =>
    list.map(({ v, r, s }) => recoverSigner(hash, { r, s, yParity: Number(v - vOffset(tx)) }))
  const keys = recoverAll(hashToSign(tx), signatures)
  if (sponsorship) keys.push(...recoverAll(hashToSign(tx, sponsorship.feePayer), sponsorship.signatures))
  return keys.every((key) => key !== undefined) ? Buffer.concat(keys) : undefined
}

/** Gives the transaction the result of `recoverKeys`, so that the thread that runs it need not recover them again. */
export function withRecoveredKeys(tx: Transaction, recoveredKeys: Bytes | undefined): Transaction {
  return recoveredKeys && tx.klaytn ? { ...tx, klaytn: { ...tx.klaytn, recoveredKeys } } : tx
}

/** Who signed for each party. Undefined for a bad signature. */
export function signersOf(tx: KlaytnTransactionFields): { sender: PublicKey[]; feePayer: PublicKey[] } | undefined {
  const { recoveredKeys = recoverKeys(tx), signatures } = tx.klaytn
  if (!recoveredKeys) return undefined
  const keys = allSignatures(tx.klaytn).map((_, index) =>
    recoveredKeys.subarray(index * PUBLIC_KEY_BYTES, (index + 1) * PUBLIC_KEY_BYTES),
  )
  return { sender: keys.slice(0, signatures.length), feePayer: keys.slice(signatures.length) }
}
