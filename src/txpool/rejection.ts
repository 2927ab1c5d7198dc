import { InvalidTransactionError } from '../execution/transaction-rules.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import type { Verdict, VerdictKind } from './types.ts'

/** Each of the pool's own reasons: what it says about the sender, and geth's words, which wallets match on. */
const REASONS = {
  ALREADY_KNOWN: ['known', 'already known'],
  TIP_TOO_LOW: ['underpriced', 'transaction gas price below minimum'],
  UNDERPRICED: ['underpriced', 'transaction underpriced'],
  REPLACEMENT_UNDERPRICED: ['underpriced', 'replacement transaction underpriced'],
  NONCE_TOO_LOW: ['stale', 'nonce too low'],
  INSUFFICIENT_FUNDS: ['refused', 'insufficient funds for gas * price + value'],
  FEE_PAYER_FUNDS: ['refused', 'insufficient funds of the fee payer'],
  OVERSIZED: ['refused', 'oversized data'],
  BLOCK_GAS_LIMIT: ['refused', 'exceeds block gas limit'],
  BLOB_LIMIT: ['refused', 'transaction blob limit exceeded'],
  OLD_SIDECAR: ['refused', 'unexpected sidecar version'],
  ACCOUNT_LIMIT: ['refused', 'account limit exceeded'],
  ADDRESS_RESERVED: ['refused', 'address already reserved'],
  DELEGATED_LIMIT: ['refused', 'in-flight transaction limit reached for delegated accounts'],
  DELEGATED_GAP: ['refused', 'gapped-nonce tx from delegated accounts'],
  AUTHORITY_RESERVED: ['refused', 'authority already reserved'],
  POOL_FULL: ['refused', 'txpool is full'],
  BUSY: ['refused', 'too many transactions wait to be checked'],
  TYPE_NOT_SUPPORTED: ['invalid', 'transaction type not supported'],
  BAD_SIGNATURE: ['invalid', 'invalid sender'],
  MISSING_SIDECAR: ['invalid', 'missing sidecar in blob transaction'],
  BAD_SIDECAR: ['invalid', 'invalid blob sidecar'],
} as const satisfies Record<string, readonly [VerdictKind, string]>

export const ACCEPTED: Verdict = { kind: 'accepted' }

/** A value and not an error: peers send many, and stack traces are slow. */
export function rejection(code: keyof typeof REASONS, detail?: string): Verdict {
  const [kind, words] = REASONS[code]
  return { kind, reason: { code, message: detail ? `${words}: ${detail}` : words } }
}

/** For an error from decoding or from the rules of execution. Any other is a local fault, and is thrown again. */
export function rejectionFor(error: unknown): Verdict {
  if (!(error instanceof DecodeError || error instanceof InvalidTransactionError)) throw error
  return {
    kind: error instanceof DecodeError ? 'invalid' : 'refused',
    reason: { code: error.code, message: error.message },
  }
}
