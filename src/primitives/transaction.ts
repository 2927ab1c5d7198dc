import type { Authorization } from './authorization.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash } from './bytes.ts'
import type { KlaytnFields } from './klaytn/types.ts'

export const TxType = { legacy: 0, accessList: 1, dynamicFee: 2, blob: 3, setCode: 4 } as const

/** EIP-155: `v` is this, plus twice the chain ID, plus the y parity. */
export const PROTECTED_V = 35n

export interface AccessListEntry {
  readonly address: Address
  readonly storageKeys: readonly Hash[]
}

/** One shape for every type: what a type lacks is zero or empty, and a gas price fills both fee fields. */
export interface TransactionFields {
  readonly type: number
  /** Undefined for a legacy transaction with no replay protection. */
  readonly chainId: bigint | undefined
  readonly nonce: bigint
  readonly maxPriorityFeePerGas: bigint
  readonly maxFeePerGas: bigint
  readonly gasLimit: bigint
  /** Undefined creates a contract. */
  readonly to: Address | undefined
  readonly value: bigint
  readonly data: Bytes
  readonly accessList: readonly AccessListEntry[]
  readonly maxFeePerBlobGas: bigint
  readonly blobHashes: readonly Hash[]
  readonly authorizations: readonly Authorization[]
  /** Only Klaytn's types have it. */
  readonly klaytn?: KlaytnFields | undefined
}

export interface Transaction extends TransactionFields {
  /** As encoded: the y parity, or for a legacy transaction 27, 28 or EIP-155's form. */
  readonly v: bigint
  readonly r: bigint
  readonly s: bigint
  readonly hash: Hash
  /** The EIP-2718 encoding, with no blob sidecar. */
  readonly raw: Bytes
}

/** A starting point to spread other fields over. */
export const BLANK_TRANSACTION: TransactionFields = {
  type: TxType.legacy,
  chainId: undefined,
  nonce: 0n,
  maxPriorityFeePerGas: 0n,
  maxFeePerGas: 0n,
  gasLimit: 0n,
  to: undefined,
  value: 0n,
  data: EMPTY_BYTES,
  accessList: [],
  maxFeePerBlobGas: 0n,
  blobHashes: [],
  authorizations: [],
}

export const GAS_PER_BLOB = 131_072n

/** @example blobGasOf({ blobHashes: [] }) // 0n */
export function blobGasOf(tx: Pick<TransactionFields, 'blobHashes'>): bigint {
  return BigInt(tx.blobHashes.length) * GAS_PER_BLOB
}

/** The balance that a transaction needs, whatever the fees turn out to be. */
export function maxCost(tx: TransactionFields): bigint {
  return tx.gasLimit * tx.maxFeePerGas + blobGasOf(tx) * tx.maxFeePerBlobGas + tx.value
}

type Fees = Pick<TransactionFields, 'maxFeePerGas' | 'maxPriorityFeePerGas'>

/** What the block's producer earns for each gas. Negative when the transaction cannot pay the base fee. */
export function effectiveTip(tx: Fees, baseFeePerGas = 0n): bigint {
  const headroom = tx.maxFeePerGas - baseFeePerGas
  return headroom < tx.maxPriorityFeePerGas ? headroom : tx.maxPriorityFeePerGas
}

export function effectiveGasPrice(tx: Fees, baseFeePerGas = 0n): bigint {
  return baseFeePerGas + effectiveTip(tx, baseFeePerGas)
}
