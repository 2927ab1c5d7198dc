// Klaytn's transaction types, which are valid from `accountKeyBlock`. They name their sender, and may name a fee payer.
import type { Address, Bytes } from '../bytes.ts'
import type { Transaction, TransactionFields } from '../transaction.ts'

/** A type byte is one of these plus a `FeeDelegation`. */
export const KlaytnType = {
  valueTransfer: 0x08,
  valueTransferMemo: 0x10,
  accountUpdate: 0x20,
  smartContractDeploy: 0x28,
  smartContractExecution: 0x30,
  cancel: 0x38,
} as const

export const FeeDelegation = { none: 0, whole: 1, withRatio: 2 } as const

/** Three times the largest key that can be installed. It bounds the work of decoding one that cannot. */
export const MAX_ENCODED_KEY_BYTES = 4096

export interface KlaytnSignature {
  /** In EIP-155's form. */
  readonly v: bigint
  readonly r: bigint
  readonly s: bigint
}

export interface Sponsorship {
  readonly feePayer: Address
  /** The fee payer's share of the fee: 100, or for a type with a ratio 1 to 99. */
  readonly percent: number
  readonly signatures: readonly KlaytnSignature[]
}

export interface KlaytnFields {
  /** Only a claim, until the signatures are checked against this account's key. */
  readonly from: Address
  readonly signatures: readonly KlaytnSignature[]
  /** Set for the fee-delegated types. */
  readonly sponsorship: Sponsorship | undefined
  /** For an account update, the encoded key. */
  readonly key: Bytes | undefined
  /** What `recoverKeys` gave, if that has been done ahead of time. It is no part of the encoding. */
  readonly recoveredKeys?: Bytes | undefined
}

export type KlaytnTransactionFields = TransactionFields & { readonly klaytn: KlaytnFields }
/** An update and a cancel have no recipient, and show their sender as `to`. `v`, `r` and `s` are the first signature. */
export type KlaytnTransaction = Transaction & KlaytnTransactionFields

const DELEGATION_BITS = 0b111
const BASE_TYPES: readonly number[] = Object.values(KlaytnType)

export const baseTypeOf = (type: number): number => type & ~DELEGATION_BITS
export const feeDelegationOf = (type: number): number => type & DELEGATION_BITS

export function isKlaytnType(type: number): boolean {
  return BASE_TYPES.includes(baseTypeOf(type)) && feeDelegationOf(type) <= FeeDelegation.withRatio
}

export function isKlaytn<T extends TransactionFields>(tx: T): tx is T & KlaytnTransactionFields {
  return tx.klaytn !== undefined
}

/** Whether the type has a recipient and a value. An update and a cancel act only on their sender. */
export function carriesValue(type: number): boolean {
  return baseTypeOf(type) !== KlaytnType.accountUpdate && baseTypeOf(type) !== KlaytnType.cancel
}

export function carriesInput(type: number): boolean {
  return carriesValue(type) && baseTypeOf(type) !== KlaytnType.valueTransfer
}

/** The fee payer's part of an amount of fee, rounded down. The rest is the sender's. */
export function sponsoredShare({ percent }: Sponsorship, fee: bigint): bigint {
  return (fee * BigInt(percent)) / 100n
}

/** The balance that the transaction needs of a fee payer other than its sender. */
export function sponsoredCost({ klaytn, gasLimit, maxFeePerGas }: TransactionFields): bigint {
  if (!klaytn?.sponsorship || klaytn.sponsorship.feePayer.equals(klaytn.from)) return 0n
  return sponsoredShare(klaytn.sponsorship, gasLimit * maxFeePerGas)
}
