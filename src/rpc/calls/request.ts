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
  asQuantity,
  asUint64,
  BadValue,
  dataOfLength,
  listOf,
  objectOf,
  optional,
  type Parser,
  quantityOf,
} from '../params.ts'

/** EIP-4844. */
const BLOB_BYTES = 131_072
const KZG_POINT_BYTES = 48

export const DATA_CONFLICT = 'both "data" and "input" are set and not equal'

const asAccessListEntry = objectOf({ address: asAddress, storageKeys: listOf(asHash) })

/** Some libraries send a signature's halves as 32 bytes, with leading zeros. */
const asSignatureHalf = (value: unknown): bigint =>
  asQuantity(typeof value === 'string' ? value.replace(/^0x0+(?=.)/, '0x') : value)

const asByte = quantityOf(8)

const asAuthorization = objectOf({
  chainId: asQuantity,
  address: asAddress,
  nonce: asUint64,
  yParity: (value) => Number(asByte(value)),
  r: asSignatureHalf,
  s: asSignatureHalf,
})

/** geth never reads it, so no form of it is an error. Wallets send 2, "0x2", "0x02" and "eip1559". */
function asTypeHint(value: unknown): number | undefined {
  const isNumber = typeof value === 'number' || (typeof value === 'string' && /^(0x[0-9a-f]+|\d+)$/i.test(value))
  return isNumber ? Number(value) : undefined
}

/** Such a list sets the transaction's type, and no chain takes that type with the list empty. */
function nonEmptyListOf<T>(parse: Parser<T>, whenEmpty: string): Parser<T[]> {
  const asList = listOf(parse)
  return (value) => {
    const items = asList(value)
    if (items.length === 0) throw new BadValue(whenEmpty)
    return items
  }
}

/** No call can read a blob or its proofs, so they are checked and only their count is kept. */
const countOf =
  (bytes: number): Parser<number> =>
  (value) =>
    listOf(dataOfLength(bytes))(value).length

const asFields = objectOf({
  type: asTypeHint,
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
  blobVersionedHashes: optional(nonEmptyListOf(asHash, 'blob transaction missing blob hashes')),
  blobs: optional(countOf(BLOB_BYTES)),
  commitments: optional(countOf(KZG_POINT_BYTES)),
  proofs: optional(countOf(KZG_POINT_BYTES)),
  authorizationList: optional(nonEmptyListOf(asAuthorization, 'EIP-7702 transaction with empty auth list')),
})

export type TransactionRequest = Partial<ReturnType<typeof asFields>>

export function asTransactionRequest(value: unknown): TransactionRequest {
  const request = asFields(value)
  const { data, input, gasPrice, maxFeePerGas, maxPriorityFeePerGas } = request
  // An empty `data` is a library's default. Any other conflict leaves in doubt what should run.
  if (data?.length && input && !data.equals(input)) throw new BadValue(DATA_CONFLICT)
  if (request.blobVersionedHashes && request.authorizationList) {
    throw new BadValue('no type of transaction has both blobVersionedHashes and authorizationList')
  }
  if (gasPrice !== undefined && (maxFeePerGas ?? maxPriorityFeePerGas) !== undefined) {
    throw new BadValue('both gasPrice and (maxFeePerGas or maxPriorityFeePerGas) specified')
  }
  return request
}

export function senderOf(request: TransactionRequest): Address {
  return request.from ?? ZERO_ADDRESS
}

/** Twice today's fee stays enough through six full blocks. */
export const FEE_HEADROOM = 2n

export function feeCapFor({ baseFeePerGas = 0n }: Pick<HeaderFields, 'baseFeePerGas'>, tip: bigint): bigint {
  return FEE_HEADROOM * baseFeePerGas + tip
}

/** The fields decide, as in geth: libraries send a `type` that does not always agree with them. */
function typeOf(request: TransactionRequest, hasBaseFee: boolean): number {
  if (request.authorizationList) return TxType.setCode
  if (request.blobVersionedHashes) return TxType.blob
  if (request.gasPrice === undefined && hasBaseFee) return TxType.dynamicFee
  return request.accessList ? TxType.accessList : TxType.legacy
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
