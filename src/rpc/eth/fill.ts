import type { ChainConfig } from '../../primitives/chain-config.ts'
import { blobBaseFeeOf } from '../../primitives/fees.ts'
import type { Header } from '../../primitives/header.ts'
import { rulesAt } from '../../primitives/rules.ts'
import { type TransactionFields, TxType } from '../../primitives/transaction.ts'
import {
  DATA_CONFLICT,
  FEE_HEADROOM,
  feeCapFor,
  senderOf,
  type TransactionRequest,
  transactionOf,
} from '../calls/request.ts'
import { serverError } from '../errors.ts'
import { invalidParams } from '../params.ts'
import type { RpcCall } from '../types.ts'
import type { Backend } from './backend.ts'
import type { TipOracle } from './fees.ts'
import { nextNonce } from './state.ts'

async function feesFor(request: TransactionRequest, head: Header, suggestTip: TipOracle): Promise<TransactionRequest> {
  const { gasPrice, maxFeePerGas: cap, maxPriorityFeePerGas: offered, type = TxType.dynamicFee } = request
  const { baseFeePerGas } = head
  if (gasPrice !== undefined) return {}
  const isDynamic = (cap ?? offered) !== undefined
  if (baseFeePerGas === undefined && isDynamic) {
    throw serverError('maxFeePerGas and maxPriorityFeePerGas are not valid before London is active')
  }
  const tip = offered ?? (await suggestTip())
  const price = feeCapFor(head, tip)
  if (baseFeePerGas === undefined || (type < TxType.dynamicFee && !isDynamic)) return { gasPrice: price }
  if (cap === undefined || tip <= cap) return { maxFeePerGas: cap ?? price, maxPriorityFeePerGas: tip }
  if (offered === undefined) return { maxPriorityFeePerGas: cap }
  throw serverError(`maxFeePerGas (${cap}) < maxPriorityFeePerGas (${offered})`)
}

/** A call can run with these faults, but they must not be signed. */
function checkSignable(config: ChainConfig, request: TransactionRequest, head: Header): void {
  const { to, data, input, gasPrice, blobVersionedHashes, authorizationList } = request
  if (request.blobs !== undefined)
    throw invalidParams('invalid argument 0: "blobs" is not supported: give "blobVersionedHashes"')
  if (data && input && !data.equals(input)) throw invalidParams(`invalid argument 0: ${DATA_CONFLICT}`)
  if (!to && blobVersionedHashes) throw serverError('missing "to" in blob transaction')
  if (!to && authorizationList)
    throw serverError('authorizationList provided for contract creation, but "to" field is missing')
  if (!to && !(input ?? data)?.length) throw serverError('contract creation without any data provided')
  if (gasPrice !== undefined && authorizationList) throw serverError('both gasPrice and authorizationList specified')
  if (request.maxFeePerBlobGas === 0n) throw serverError('maxFeePerBlobGas, if specified, must be non-zero')
  // A network may have a base fee of zero, and take free transactions.
  if (head.baseFeePerGas && gasPrice === 0n) throw serverError('gasPrice must be non-zero after london fork')
  if (head.baseFeePerGas && request.maxFeePerGas === 0n) throw serverError('maxFeePerGas must be non-zero')
  const most = rulesAt(config, head).maxTransactionBlobs
  if (blobVersionedHashes && blobVersionedHashes.length > most) {
    throw serverError(`too many blobs in transaction (have=${blobVersionedHashes.length}, max=${most})`)
  }
}

/** Chooses the nonce, fees and gas that the request leaves out. */
export async function fillTransaction(
  backend: Backend,
  suggestTip: TipOracle,
  request: TransactionRequest,
  call: RpcCall,
): Promise<TransactionFields> {
  const { source } = backend
  const head = source.head()
  checkSignable(source.config, request, head)
  const filled = {
    ...request,
    ...(await feesFor(request, head, suggestTip)),
    accessList: request.accessList ?? (request.type === TxType.accessList ? [] : undefined),
    nonce: request.nonce ?? (await nextNonce(backend, senderOf(request))),
    maxFeePerBlobGas:
      request.maxFeePerBlobGas ??
      (request.blobVersionedHashes && FEE_HEADROOM * (blobBaseFeeOf(source.config, head) ?? 0n)),
  }
  const gas =
    request.gas ?? (await source.run('estimateGas', { hash: head.hash }, { request: filled }, undefined, call))
  return transactionOf(filled, gas, source.config, head)
}
