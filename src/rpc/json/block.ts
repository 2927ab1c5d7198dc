import type { Block, Withdrawal } from '../../primitives/block.ts'
import { type Address, toHex, toQuantity } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { transactionJson } from './transaction.ts'
import { hexIfAny, type JsonObject, quantityIfAny } from './values.ts'

export interface BlockWithSenders {
  readonly block: Block
  readonly senders: readonly Address[]
}

export function headerJson(header: Header): JsonObject {
  return {
    number: toQuantity(header.number),
    hash: toHex(header.hash),
    parentHash: toHex(header.parentHash),
    timestamp: toQuantity(header.timestamp),
    miner: toHex(header.coinbase),
    difficulty: toQuantity(header.difficulty),
    gasLimit: toQuantity(header.gasLimit),
    gasUsed: toQuantity(header.gasUsed),
    extraData: toHex(header.extraData),
    mixHash: toHex(header.mixHash),
    nonce: toHex(header.nonce),
    sha3Uncles: toHex(header.unclesHash),
    stateRoot: toHex(header.stateRoot),
    transactionsRoot: toHex(header.transactionsRoot),
    receiptsRoot: toHex(header.receiptsRoot),
    logsBloom: toHex(header.logsBloom),
    baseFeePerGas: quantityIfAny(header.baseFeePerGas),
    withdrawalsRoot: hexIfAny(header.withdrawalsRoot),
    blobGasUsed: quantityIfAny(header.blobGasUsed),
    excessBlobGas: quantityIfAny(header.excessBlobGas),
    parentBeaconBlockRoot: hexIfAny(header.parentBeaconBlockRoot),
    requestsHash: hexIfAny(header.requestsHash),
  }
}

export function withdrawalJson({ index, validatorIndex, address, amount }: Withdrawal): JsonObject {
  return {
    index: toQuantity(index),
    validatorIndex: toQuantity(validatorIndex),
    address: toHex(address),
    amount: toQuantity(amount),
  }
}

/** Undefined past the block's last transaction. */
export function includedTransactionJson({ block, senders }: BlockWithSenders, index: number): JsonObject | undefined {
  const tx = block.transactions[index]
  return tx && transactionJson(tx, expectDefined(senders[index], 'a sender'), { header: block.header, index })
}

export function blockJson(contents: BlockWithSenders, fullTransactions: boolean): JsonObject {
  const { header, raw, transactions, uncles, withdrawals } = contents.block
  return {
    ...headerJson(header),
    size: toQuantity(raw.length),
    uncles: uncles.map((uncle) => toHex(uncle.hash)),
    withdrawals: withdrawals?.map(withdrawalJson),
    transactions: transactions.map((tx, index) =>
      fullTransactions ? includedTransactionJson(contents, index) : toHex(tx.hash),
    ),
  }
}
