// The transaction object that calls, estimates and signing take, in which every field is optional.
import { type Address, EMPTY_BYTES, ZERO_ADDRESS } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import type { HeaderFields } from '../../primitives/header.ts'
import { type TransactionFields, TxType } from '../../primitives/transaction.ts'
import { serverError } from '../errors.ts'
import {
  asAddress,
  asData,
  asHash,
  asIndex,
  asQuantity,
  asUint64,
  BadValue,
  listOf,
  objectOf,
  optional,
} from '../params.ts'

const asAccessListEntry = objectOf({ address: asAddress, storageKeys: optional(listOf(asHash), []) })

/** Some libraries send a signature's halves as 32 bytes, with leading zeros. */
const asSignatureHalf = (value: unknown): bigint =>
  asQuantity(typeof value === 'string' ? value.replace(/^0x0+(?=.)/, '0x') : value)

const asAuthorization = objectOf({
  chainId: asQuantity,
  address: asAddress,
  nonce: asUint64,
  yParity: asIndex,
  r: asSignatureHalf,
  s: asSignatureHalf,
})

const asFields = objectOf({
  type: optional(asIndex),
  chainId: optional(asQuantity),
  from: optional(asAddress),
  to: optional(asAddress),
  nonce: optional(asUint64),
  value: optional(asQuantity),
  data: optional(asData),
  input: optional(asData),
  gas: optional(asUint64),
  gasPrice: optional(asQuantity),
  maxFeePerGas: optional(asQuantity),
  maxPriorityFeePerGas: optional(asQuantity),
  maxFeePerBlobGas: optional(asQuantity),
  accessList: optional(listOf(asAccessListEntry)),
  blobVersionedHashes: optional(listOf(asHash)),
  authorizationList: optional(listOf(asAuthorization)),
})

export type TransactionRequest = Partial<ReturnType<typeof asFields>>

export function asTransactionRequest(value: unknown): TransactionRequest {
  const request = asFields(value)
  const { data, input, gasPrice, maxFeePerGas, maxPriorityFeePerGas } = request
  if (data && input && !data.equals(input)) throw new BadValue('both "data" and "input" are set and not equal')
  if (gasPrice !== undefined && (maxFeePerGas ?? maxPriorityFeePerGas) !== undefined) {
    throw new BadValue('both gasPrice and (maxFeePerGas or maxPriorityFeePerGas) specified')
  }
  return request
}

export function senderOf(request: TransactionRequest): Address {
  return request.from ?? ZERO_ADDRESS
}

/** The fields decide, as in geth: libraries send a `type` that does not always agree with them. */
function typeOf(request: TransactionRequest, hasBaseFee: boolean): number {
  if (request.authorizationList?.length) return TxType.setCode
  if (request.blobVersionedHashes?.length) return TxType.blob
  if (request.gasPrice === undefined && hasBaseFee) return TxType.dynamicFee
  return request.accessList || request.type === TxType.accessList ? TxType.accessList : TxType.legacy
}

/** What the request leaves out is zero. */
export function transactionOf(
  request: TransactionRequest,
  gasLimit: bigint,
  { chainId }: ChainConfig,
  header: Pick<HeaderFields, 'baseFeePerGas'>,
): TransactionFields {
  if (request.chainId !== undefined && request.chainId !== chainId) {
    throw serverError(`chainId does not match node's (have=${request.chainId}, want=${chainId})`)
  }
  const type = typeOf(request, header.baseFeePerGas !== undefined)
  const isDynamic = type >= TxType.dynamicFee
  return {
    type,
    chainId,
    nonce: request.nonce ?? 0n,
    maxFeePerGas: request.gasPrice ?? (isDynamic ? request.maxFeePerGas : undefined) ?? 0n,
    maxPriorityFeePerGas: request.gasPrice ?? (isDynamic ? request.maxPriorityFeePerGas : undefined) ?? 0n,
    gasLimit,
    to: request.to,
    value: request.value ?? 0n,
    data: request.input ?? request.data ?? EMPTY_BYTES,
    accessList: request.accessList ?? [],
    maxFeePerBlobGas: request.maxFeePerBlobGas ?? 0n,
    blobHashes: request.blobVersionedHashes ?? [],
    authorizations: request.authorizationList ?? [],
  }
}
