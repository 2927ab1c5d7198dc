import { CALL_STIPEND } from '../../evm/instructions/calls.ts'
import type { CallResult } from '../../execution/call.ts'
import { intrinsicGas, TRANSACTION_GAS } from '../../execution/transaction-rules.ts'
import { EMPTY_CODE_HASH } from '../../primitives/keccak.ts'
import { maxCost } from '../../primitives/transaction.ts'
import { serverError } from '../errors.ts'
import { type CallInput, type PreparedCall, prepareCall } from './call.ts'
import { haltError } from './failure.ts'
import type { CallSite } from './site.ts'

/** An estimate may be this many thousandths too high, as geth's may, which saves about ten runs. */
const TOLERANCE_PER_MILLE = 15n

const least = (a: bigint, b: bigint | undefined): bigint => (b !== undefined && b < a ? b : a)

/** The most gas that the request, the block, the fork, this node and the sender's balance allow. */
function allowance(site: CallSite, { tx, sender, header, rules, state }: PreparedCall, asked = 0n): bigint {
  const most = least(least(asked >= TRANSACTION_GAS ? asked : header.gasLimit, site.gasCap), rules.maxTransactionGas)
  if (tx.maxFeePerGas === 0n) return most
  const spare = (state.account(sender)?.balance ?? 0n) - maxCost({ ...tx, gasLimit: 0n })
  // A sender who cannot pay for any transaction is told so by the run itself.
  const affordable = spare / tx.maxFeePerGas
  return least(most, affordable < TRANSACTION_GAS ? BigInt(TRANSACTION_GAS) : affordable)
}

/** What a call needs is more than what it uses: refunds come last, and each caller keeps back a 64th. */
function search(succeeds: (gas: bigint) => boolean, { gasUsed, refund }: CallResult, most: bigint): bigint {
  let [tooLittle, enough] = [gasUsed - 1n, most]
  let trial = ((gasUsed + refund + CALL_STIPEND) * 64n) / 63n
  do {
    if (trial < enough) {
      if (succeeds(trial)) enough = trial
      else tooLittle = trial
    }
    trial = least((tooLittle + enough) / 2n, 2n * tooLittle)
  } while ((enough - tooLittle) * 1000n >= enough * TOLERANCE_PER_MILLE)
  return enough
}

export function estimateGas(site: CallSite, input: CallInput): bigint {
  const prepared = prepareCall(site, input)
  const { tx, rules, state, run } = prepared
  const most = allowance(site, prepared, input.request.gas)
  const { initial, floor } = intrinsicGas(rules, tx)
  const result = most < initial || most < floor ? undefined : run({ ...tx, gasLimit: most })
  if (!result || result.halt === 'OUT_OF_GAS') throw serverError(`gas required exceeds allowance (${most})`)
  if (result.halt) throw haltError(result.halt, result.output)

  const runsNoCode = tx.to && (state.account(tx.to)?.codeHash.equals(EMPTY_CODE_HASH) ?? true)
  if (runsNoCode && result.gasUsed === BigInt(TRANSACTION_GAS)) return result.gasUsed
  return search((gasLimit) => gasLimit >= initial && !run({ ...tx, gasLimit }).halt, result, most)
}
