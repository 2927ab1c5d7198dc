import type { Authorization } from '../../primitives/authorization.ts'
import { type Address, toHex, toQuantity } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { type AccessListEntry, effectiveGasPrice, type Transaction, TxType } from '../../primitives/transaction.ts'
import { hexIfAny, type JsonObject, quantityIfAny } from './values.ts'

export interface Inclusion {
  readonly header: Header
  readonly index: number
}

export function accessListJson(list: readonly AccessListEntry[]): JsonObject[] {
  return list.map(({ address, storageKeys }) => ({ address: toHex(address), storageKeys: storageKeys.map(toHex) }))
}

function authorizationJson({ chainId, address, nonce, yParity, r, s }: Authorization): JsonObject {
  return {
    chainId: toQuantity(chainId),
    address: toHex(address),
    nonce: toQuantity(nonce),
    yParity: toQuantity(yParity),
    r: toQuantity(r),
    s: toQuantity(s),
  }
}

/** As in Kaia, Klaytn's types show as legacy transactions, whose fees they share: libraries know no other such type. */
export function shownType(tx: Transaction): number {
  return tx.klaytn ? TxType.legacy : tx.type
}

/** What the transaction itself says. */
export function bareTransactionJson(tx: Transaction): JsonObject {
  const json: JsonObject = {
    hash: toHex(tx.hash),
    type: toQuantity(shownType(tx)),
    chainId: quantityIfAny(tx.chainId),
    nonce: toQuantity(tx.nonce),
    to: hexIfAny(tx.to) ?? null,
    value: toQuantity(tx.value),
    input: toHex(tx.data),
    gas: toQuantity(tx.gasLimit),
    gasPrice: toQuantity(tx.maxFeePerGas),
    v: toQuantity(tx.v),
    r: toQuantity(tx.r),
    s: toQuantity(tx.s),
  }
  if (shownType(tx) === TxType.legacy) return json
  json.yParity = json.v
  json.accessList = accessListJson(tx.accessList)
  if (tx.type === TxType.accessList) return json
  json.maxFeePerGas = json.gasPrice
  json.maxPriorityFeePerGas = toQuantity(tx.maxPriorityFeePerGas)
  json.gasPrice = null
  if (tx.type === TxType.blob) {
    json.maxFeePerBlobGas = toQuantity(tx.maxFeePerBlobGas)
    json.blobVersionedHashes = tx.blobHashes.map(toHex)
  }
  if (tx.type === TxType.setCode) json.authorizationList = tx.authorizations.map(authorizationJson)
  return json
}

/** Without `at`, the transaction is pending. */
export function transactionJson(tx: Transaction, sender: Address, at?: Inclusion): JsonObject {
  const json = bareTransactionJson(tx)
  json.from = toHex(sender)
  json.gasPrice ??= toQuantity(at ? effectiveGasPrice(tx, at.header.baseFeePerGas) : tx.maxFeePerGas)
  json.blockHash = at ? toHex(at.header.hash) : null
  json.blockNumber = at ? toQuantity(at.header.number) : null
  json.blockTimestamp = at ? toQuantity(at.header.timestamp) : null
  json.transactionIndex = at ? toQuantity(at.index) : null
  return json
}
