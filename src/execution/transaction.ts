// One transaction's effect on the state: buy gas, run the message, refund, and pay the block's beneficiary.

import { executeMessage } from '../evm/call-stack.ts'
import type { BlockContext } from '../evm/context.ts'
import { contractAddress } from '../evm/contract-address.ts'
import type { LiveAccount } from '../evm/live-account.ts'
import type { Halt } from '../evm/message.ts'
import { type Tracer, tracedState } from '../evm/tracer.ts'
import { type Word, wordOf } from '../evm/word.ts'
import { checkKeys } from '../klaytn/key-rules.ts'
import { KEY_REGISTRY } from '../klaytn/keys/registry.ts'
import type { Address, Bytes } from '../primitives/bytes.ts'
import { toChecksumAddress } from '../primitives/checksum-address.ts'
import { carriesValue } from '../primitives/klaytn/types.ts'
import type { EventLog } from '../primitives/receipt.ts'
import { blobGasOf, effectiveTip, type TransactionFields, TxType } from '../primitives/transaction.ts'
import { liveKeyState, storeKey } from './account-keys.ts'
import { applyAuthorization, isExternallyOwned } from './authorizations.ts'
import { chargeFee, checkFunds } from './payers.ts'
import { checkCaps, checkFields, InvalidTransactionError } from './transaction-rules.ts'

/** Rules that a simulated call may waive. */
export interface Waivers {
  /** Any nonce will do. The sender's own is used. */
  readonly anyNonce?: boolean | undefined
  /** The sender may be a contract, or have replaced its key. */
  readonly anySender?: boolean | undefined
  /** The cap on a transaction's gas does not apply. */
  readonly uncappedGas?: boolean | undefined
  /** A fee cap of zero, for gas or for blobs, is accepted whatever the base fee, and nothing is paid. */
  readonly freeGas?: boolean | undefined
}

export interface TransactionResult {
  /** Undefined on success. */
  readonly halt: Halt | undefined
  /** What was returned or given to REVERT. For a creation that succeeded, the new code. */
  readonly output: Bytes
  /** What the sender pays for, after the refund. */
  readonly gasUsed: bigint
  /** `gasUsed + refund` is the most that was in use, and a lower bound on the gas limit needed. */
  readonly refund: bigint
  readonly logs: readonly EventLog[]
}

interface Prices {
  readonly gas: bigint
  readonly tip: bigint
  readonly blobGas: bigint
}

/** The interpreter counts gas in a signed 64-bit integer. No valid block has a higher limit. */
const MAX_GAS = 2n ** 63n - 1n

function checkSender(block: BlockContext, tx: TransactionFields, sender: LiveAccount, waivers: Waivers): void {
  if (!waivers.anyNonce && tx.nonce !== sender.nonce) {
    const detail = `address ${toChecksumAddress(sender.address)}, tx: ${tx.nonce} state: ${sender.nonce}`
    if (tx.nonce < sender.nonce) throw new InvalidTransactionError('NONCE_TOO_LOW', `nonce too low: ${detail}`)
    throw new InvalidTransactionError('NONCE_TOO_HIGH', `nonce too high: ${detail}`)
  }
  // EIP-3607
  if (!waivers.anySender && !isExternallyOwned(block, sender)) {
    throw new InvalidTransactionError(
      'SENDER_HAS_CODE',
      `sender not an eoa: address ${toChecksumAddress(sender.address)}`,
    )
  }
}

function pricesFor(block: BlockContext, tx: TransactionFields, origin: Address, { freeGas }: Waivers): Prices {
  const baseFee = freeGas && tx.maxFeePerGas === 0n ? 0n : (block.header.baseFeePerGas ?? 0n)
  if (tx.maxFeePerGas < baseFee) {
    const detail = `address ${toChecksumAddress(origin)}, maxFeePerGas: ${tx.maxFeePerGas}, baseFee: ${baseFee}`
    throw new InvalidTransactionError('FEE_CAP_TOO_LOW', `max fee per gas less than block base fee: ${detail}`)
  }
  const blobGas = tx.type !== TxType.blob || (freeGas && tx.maxFeePerBlobGas === 0n) ? 0n : block.blobBaseFee
  if (tx.maxFeePerBlobGas < blobGas) {
    const detail = `blobGasFeeCap: ${tx.maxFeePerBlobGas}, blobBaseFee: ${blobGas}`
    throw new InvalidTransactionError(
      'BLOB_FEE_CAP_TOO_LOW',
      `max fee per blob gas less than block blob gas fee: ${detail}`,
    )
  }
  const tip = effectiveTip(tx, baseFee)
  return { gas: baseFee + tip, tip, blobGas }
}

/** An update or a cancel must run no code, not even its sender's delegate: it is an empty call to the registry. */
function targetOf(tx: TransactionFields, sender: LiveAccount): Address {
  if (tx.klaytn && !carriesValue(tx.type)) return KEY_REGISTRY
  return tx.to ?? contractAddress(sender.address, sender.nonce)
}

/** EIP-2929, EIP-2930, EIP-3651 and EIP-7702: what starts out warm. */
function warmUp({ rules, state, beneficiary }: BlockContext, tx: TransactionFields, from: Word, to: Word): void {
  state.warmAccount(from)
  state.warmAccount(to)
  if (rules.warmCoinbase) state.warmAccount(beneficiary)
  for (const { address, storageKeys } of tx.accessList) {
    const account = wordOf(address)
    state.warmAccount(account)
    for (const key of storageKeys) state.listSlot(account, wordOf(key))
  }
  const delegate = rules.delegation && tx.to ? state.account(to).code.delegate : undefined
  if (delegate !== undefined) state.warmAccount(delegate)
}

/** Throws `InvalidTransactionError` before anything has changed. Recovering `origin` is the caller's job. */
export function runTransaction(
  block: BlockContext,
  tx: TransactionFields,
  origin: Address,
  waivers: Waivers,
  tracer: Tracer | undefined,
): TransactionResult {
  const { rules, state } = block
  const sender = state.accountAt(origin)
  checkSender(block, tx, sender, waivers)
  const newKey = rules.accountKeys && !waivers.anySender ? checkKeys(liveKeyState(state), tx, origin) : undefined
  if (!waivers.uncappedGas) checkCaps(rules, tx)
  if (tx.gasLimit > MAX_GAS)
    throw new InvalidTransactionError(
      'GAS_ABOVE_CAP',
      `transaction gas limit too high (cap: ${MAX_GAS}, tx: ${tx.gasLimit})`,
    )
  const prices = pricesFor(block, tx, origin, waivers)
  checkFunds(state, tx, sender)
  const intrinsic = checkFields(rules, tx)

  tracer?.startTransaction?.(tx, origin, tracedState(state))
  chargeFee(state, tx, sender, tx.gasLimit * prices.gas + blobGasOf(tx) * prices.blobGas)
  const to = wordOf(targetOf(tx, sender))
  // A creation raises the nonce itself.
  if (tx.to) state.incrementNonce(sender)
  if (newKey) storeKey(state, origin, newKey)
  for (const authorization of tx.authorizations) applyAuthorization(block, authorization)
  if (rules.accessLists) warmUp(block, tx, sender.key, to)

  const { halt, output, gasLeft } = executeMessage(
    { block, origin, gasPrice: prices.gas, blobHashes: tx.blobHashes.map(wordOf), tracer },
    {
      kind: tx.to ? 'CALL' : 'CREATE',
      from: sender.key,
      to,
      value: tx.value,
      gas: tx.gasLimit - intrinsic.initial,
      data: tx.data,
    },
  )

  const spent = tx.gasLimit - gasLeft
  const refundCap = spent / rules.refundQuotient
  const net = spent - (state.refund < refundCap ? BigInt(state.refund) : refundCap)
  const gasUsed = net > intrinsic.floor ? net : intrinsic.floor
  chargeFee(state, tx, sender, (gasUsed - tx.gasLimit) * prices.gas)
  state.addBalance(state.account(block.beneficiary), gasUsed * prices.tip)

  const result = { halt, output, gasUsed, refund: spent > gasUsed ? spent - gasUsed : 0n, logs: state.endTransaction() }
  tracer?.endTransaction?.(result)
  return result
}
