import { blobBaseFeeOf } from '../../primitives/fees.ts'
import type { Header } from '../../primitives/header.ts'
import { type TransactionFields, TxType } from '../../primitives/transaction.ts'
import { senderOf, type TransactionRequest, transactionOf } from '../calls/request.ts'
import { serverError } from '../errors.ts'
import type { Backend } from './backend.ts'
import type { TipOracle } from './fees.ts'
import { nextNonce } from './state.ts'

/** Twice today's fee stays enough through six full blocks. */
const FEE_HEADROOM = 2n

async function feesFor(request: TransactionRequest, head: Header, suggestTip: TipOracle): Promise<TransactionRequest> {
  const { gasPrice, maxFeePerGas: cap, maxPriorityFeePerGas: offered, type = TxType.dynamicFee } = request
  const { baseFeePerGas } = head
  if (gasPrice !== undefined) return {}
  const isDynamic = (cap ?? offered) !== undefined
  if (baseFeePerGas === undefined && isDynamic) {
    throw serverError('maxFeePerGas and maxPriorityFeePerGas are not valid before London is active')
  }
  const tip = offered ?? (await suggestTip())
  const price = FEE_HEADROOM * (baseFeePerGas ?? 0n) + tip
  if (baseFeePerGas === undefined || (type < TxType.dynamicFee && !isDynamic)) return { gasPrice: price }
  if (cap === undefined || tip <= cap) return { maxFeePerGas: cap ?? price, maxPriorityFeePerGas: tip }
  if (offered === undefined) return { maxPriorityFeePerGas: cap }
  throw serverError(`maxFeePerGas (${cap}) < maxPriorityFeePerGas (${offered})`)
}

/** Chooses the nonce, fees and gas that the request leaves out. */
export async function fillTransaction(
  backend: Backend,
  suggestTip: TipOracle,
  request: TransactionRequest,
): Promise<TransactionFields> {
  const { source } = backend
  const head = source.head()
  if (!request.to && !(request.input ?? request.data)?.length) {
    throw serverError('contract creation without any data provided')
  }
  const filled = {
    ...request,
    ...(await feesFor(request, head, suggestTip)),
    nonce: request.nonce ?? (await nextNonce(backend, senderOf(request))),
    maxFeePerBlobGas: request.maxFeePerBlobGas ?? FEE_HEADROOM * (blobBaseFeeOf(source.config, head) ?? 0n),
  }
  const gas = request.gas ?? (await source.run('estimateGas', { hash: head.hash }, { request: filled }))
  return transactionOf(filled, gas, source.config, head)
}
