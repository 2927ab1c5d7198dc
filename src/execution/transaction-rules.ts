// The rules on a transaction that need no state. Blocks, the pool and calls share them.
import { MAX_NONCE } from '../evm/call-stack.ts'
import { wordsIn } from '../evm/word.ts'
import { klaytnGas, signatureScopes } from '../klaytn/key-rules.ts'
import { InvalidTransactionError } from '../primitives/invalid-transaction.ts'
import { isKlaytn, isKlaytnType } from '../primitives/klaytn/types.ts'
import { KZG_HASH_VERSION } from '../primitives/kzg.ts'
import type { Rules } from '../primitives/rules.ts'
import { MAX_LOW_S } from '../primitives/secp256k1.ts'
import { type Transaction, type TransactionFields, TxType } from '../primitives/transaction.ts'

export { InvalidTransactionError, type TransactionFault } from '../primitives/invalid-transaction.ts'

export const TRANSACTION_GAS = 21_000
const ZERO_BYTE_GAS = 4
const LISTED_ADDRESS_GAS = 2400
const LISTED_SLOT_GAS = 1900
export const AUTHORIZATION_GAS = 25_000
const FLOOR_ZERO_BYTE_GAS = 10
const FLOOR_NON_ZERO_BYTE_GAS = 40

export interface IntrinsicGas {
  /** Charged before any code runs. */
  readonly initial: bigint
  /** EIP-7623: the least that the transaction is charged in all. Zero before Prague. */
  readonly floor: bigint
}

/** @example intrinsicGas(rules, { ...BLANK_TRANSACTION, to }).initial // 21000n */
export function intrinsicGas(rules: Rules, tx: TransactionFields): IntrinsicGas {
  const { data } = tx
  let others = 0
  // With no branch on each byte, which would often be mispredicted.
  for (let i = 0; i < data.length; i++) others += ((data[i] as number) + 255) >> 8
  const zeros = data.length - others

  const base = isKlaytn(tx) ? TRANSACTION_GAS + klaytnGas(tx) : TRANSACTION_GAS
  let gas = base + zeros * ZERO_BYTE_GAS + others * rules.nonZeroByteGas
  if (!tx.to) gas += rules.createTransactionGas + rules.initcodeWordGas * wordsIn(data.length)
  for (const { storageKeys } of tx.accessList) gas += LISTED_ADDRESS_GAS + storageKeys.length * LISTED_SLOT_GAS
  gas += tx.authorizations.length * AUTHORIZATION_GAS
  const floor = base + zeros * FLOOR_ZERO_BYTE_GAS + others * FLOOR_NON_ZERO_BYTE_GAS
  return { initial: BigInt(gas), floor: rules.calldataFloor ? BigInt(floor) : 0n }
}

function isTypeAllowed(rules: Rules, type: number): boolean {
  switch (type) {
    case TxType.legacy:
      return true
    case TxType.accessList:
      return rules.accessLists
    case TxType.dynamicFee:
      return rules.baseFee
    case TxType.blob:
      // Without a beacon chain nobody would keep the blobs.
      return rules.blobs !== undefined && rules.proofOfStake
    case TxType.setCode:
      return rules.delegation
    default:
      return rules.accountKeys && isKlaytnType(type)
  }
}

function checkSignature(rules: Rules, { chainId, s }: Pick<Transaction, 'chainId' | 's'>): void {
  if (chainId !== undefined && (!rules.replayProtection || chainId !== rules.chainId)) {
    const wanted = rules.replayProtection ? rules.chainId : 'none before EIP-155'
    throw new InvalidTransactionError('WRONG_CHAIN_ID', `invalid chain id for signer: have ${chainId} want ${wanted}`)
  }
  if (rules.lowSignatures && s > MAX_LOW_S) {
    throw new InvalidTransactionError('HIGH_SIGNATURE', 'invalid transaction v, r, s values: s is in the upper half')
  }
}

/** Whether the fork accepts a transaction signed in this way. Recovering the sender is a separate step. */
export function checkEnvelope(rules: Rules, tx: Transaction): void {
  if (!isTypeAllowed(rules, tx.type)) {
    throw new InvalidTransactionError(
      'TYPE_NOT_SUPPORTED',
      `transaction type not supported: type ${tx.type} on ${rules.fork} rules`,
    )
  }
  if (isKlaytn(tx)) for (const signature of signatureScopes(tx)) checkSignature(rules, signature)
  else checkSignature(rules, tx)
}

/** The limits that hold for a signed transaction, but not for a simulated call. */
export function checkCaps(rules: Rules, tx: TransactionFields): void {
  if (tx.nonce >= MAX_NONCE) throw new InvalidTransactionError('NONCE_AT_MAXIMUM', `nonce has max value: ${tx.nonce}`)
  if (rules.maxTransactionGas !== undefined && tx.gasLimit > rules.maxTransactionGas) {
    throw new InvalidTransactionError(
      'GAS_ABOVE_CAP',
      `transaction gas limit too high (cap: ${rules.maxTransactionGas}, tx: ${tx.gasLimit})`,
    )
  }
}

function checkBlobs(rules: Rules, { blobHashes }: TransactionFields): void {
  if (blobHashes.length === 0) throw new InvalidTransactionError('NO_BLOBS', 'blob transaction missing blob hashes')
  const most = Math.min(rules.maxTransactionBlobs, rules.blobs?.max ?? 0)
  if (blobHashes.length > most) {
    throw new InvalidTransactionError(
      'TOO_MANY_BLOBS',
      `blob transaction has too many blobs: have ${blobHashes.length}, max ${most}`,
    )
  }
  const bad = blobHashes.findIndex((hash) => hash[0] !== KZG_HASH_VERSION)
  if (bad >= 0) throw new InvalidTransactionError('BAD_BLOB_HASH', `blob ${bad} has invalid hash version`)
}

/** Whether the fields make sense together, signed or not. */
export function checkFields(rules: Rules, tx: TransactionFields): IntrinsicGas {
  if (tx.maxPriorityFeePerGas > tx.maxFeePerGas) {
    const fees = `maxPriorityFeePerGas: ${tx.maxPriorityFeePerGas}, maxFeePerGas: ${tx.maxFeePerGas}`
    throw new InvalidTransactionError(
      'TIP_ABOVE_FEE_CAP',
      `max priority fee per gas higher than max fee per gas: ${fees}`,
    )
  }
  if (!tx.to && (tx.type === TxType.blob || tx.type === TxType.setCode)) {
    throw new InvalidTransactionError('RECIPIENT_REQUIRED', `a transaction of type ${tx.type} cannot create a contract`)
  }
  if (!tx.to && tx.data.length > rules.maxInitcodeBytes) {
    throw new InvalidTransactionError(
      'INITCODE_TOO_LARGE',
      `max initcode size exceeded: code size ${tx.data.length} limit ${rules.maxInitcodeBytes}`,
    )
  }
  if (tx.type === TxType.blob) checkBlobs(rules, tx)
  if (tx.type === TxType.setCode && tx.authorizations.length === 0) {
    throw new InvalidTransactionError('NO_AUTHORIZATIONS', 'EIP-7702 transaction with empty auth list')
  }
  const gas = intrinsicGas(rules, tx)
  if (tx.gasLimit < gas.initial) {
    throw new InvalidTransactionError(
      'INTRINSIC_GAS_TOO_LOW',
      `intrinsic gas too low: have ${tx.gasLimit}, want ${gas.initial}`,
    )
  }
  if (tx.gasLimit < gas.floor) {
    throw new InvalidTransactionError(
      'GAS_BELOW_FLOOR',
      `insufficient gas for floor data gas cost: have ${tx.gasLimit}, want ${gas.floor}`,
    )
  }
  return gas
}

/** Every rule that needs no state. Throws `InvalidTransactionError`. */
export function checkTransaction(rules: Rules, tx: Transaction): IntrinsicGas {
  checkEnvelope(rules, tx)
  checkCaps(rules, tx)
  return checkFields(rules, tx)
}
