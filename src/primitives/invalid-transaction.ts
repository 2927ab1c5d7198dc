import { KeelsonError } from '../runtime/errors.ts'

/** Why one of Klaytn's account keys is refused. */
export type KeyFault =
  | 'MALFORMED_KEY'
  | 'UNKNOWN_KEY_TYPE'
  | 'NOT_ON_CURVE'
  | 'NIL_KEY'
  | 'NO_KEYS'
  | 'TOO_MANY_KEYS'
  | 'ZERO_WEIGHT'
  | 'DUPLICATE_KEY'
  | 'WEIGHT_OVERFLOW'
  | 'UNREACHABLE_THRESHOLD'
  | 'NO_ROLES'
  | 'TOO_MANY_ROLES'
  | 'NESTED_ROLES'
  | 'ALREADY_FAIL_KEY'

export type TransactionFault =
  | 'TYPE_NOT_SUPPORTED'
  | 'WRONG_CHAIN_ID'
  | 'HIGH_SIGNATURE'
  | 'NONCE_AT_MAXIMUM'
  | 'TIP_ABOVE_FEE_CAP'
  | 'INITCODE_TOO_LARGE'
  | 'GAS_ABOVE_CAP'
  | 'INTRINSIC_GAS_TOO_LOW'
  | 'GAS_BELOW_FLOOR'
  | 'NO_BLOBS'
  | 'TOO_MANY_BLOBS'
  | 'BAD_BLOB_HASH'
  | 'NO_AUTHORIZATIONS'
  | 'RECIPIENT_REQUIRED'
  // These depend on the block or the sender.
  | 'BLOCK_GAS_EXCEEDED'
  | 'BLOCK_BLOB_GAS_EXCEEDED'
  | 'FEE_CAP_TOO_LOW'
  | 'BLOB_FEE_CAP_TOO_LOW'
  | 'NONCE_TOO_LOW'
  | 'NONCE_TOO_HIGH'
  | 'SENDER_HAS_CODE'
  | 'INSUFFICIENT_FUNDS'
  // These arise only with account keys.
  | 'UNSIGNED'
  | 'BAD_SIGNATURE'
  | 'KEY_REPLACED'
  | 'WRONG_SENDER_KEY'
  | 'WRONG_FEE_PAYER_KEY'
  | 'FEE_PAYER_FUNDS'
  | 'SENDER_IS_DELEGATED'
  | 'RECIPIENT_IS_CONTRACT'
  | 'RECIPIENT_HAS_NO_CODE'
  | KeyFault

/** Messages start with geth's words for the fault, because wallets and libraries match on them. */
export class InvalidTransactionError extends KeelsonError<TransactionFault> {}
