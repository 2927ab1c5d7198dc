import { contractAddress } from '../../evm/contract-address.ts'
import { logsBloom } from '../../primitives/bloom.ts'
import { type Hash, type Hex, toHex, toQuantity } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { blobBaseFeeOf } from '../../primitives/fees.ts'
import type { Header } from '../../primitives/header.ts'
import type { EventLog, Receipt } from '../../primitives/receipt.ts'
import { blobGasOf, effectiveGasPrice, TxType } from '../../primitives/transaction.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { BlockWithSenders } from './block.ts'
import { shownType } from './transaction.ts'
import { hexIfAny, type JsonObject, quantityIfAny } from './values.ts'

export interface ExecutedBlock extends BlockWithSenders {
  readonly receipts: readonly Receipt[]
}

export interface LogJson extends JsonObject {
  readonly address: Hex
  readonly topics: readonly Hex[]
}

export interface LogOrigin {
  readonly header: Header
  readonly transactionHash: Hash
  readonly transactionIndex: number
}

/** `logIndex` counts through the whole block. */
export function logJson(log: EventLog, origin: LogOrigin, logIndex: number): LogJson {
  return {
    address: toHex(log.address),
    topics: log.topics.map(toHex),
    data: toHex(log.data),
    blockNumber: toQuantity(origin.header.number),
    blockHash: toHex(origin.header.hash),
    blockTimestamp: toQuantity(origin.header.timestamp),
    transactionHash: toHex(origin.transactionHash),
    transactionIndex: toQuantity(origin.transactionIndex),
    logIndex: toQuantity(logIndex),
    removed: false,
  }
}

export function gasUsedBy(receipts: readonly Receipt[], index: number): bigint {
  return expectDefined(receipts[index], 'a receipt').cumulativeGasUsed - (receipts[index - 1]?.cumulativeGasUsed ?? 0n)
}

function logsBefore(receipts: readonly Receipt[], index: number): number {
  return receipts.slice(0, index).reduce((count, { logs }) => count + logs.length, 0)
}

export function receiptJson(
  config: ChainConfig,
  { block, senders, receipts }: ExecutedBlock,
  index: number,
  firstLogIndex = logsBefore(receipts, index),
): JsonObject {
  const { header } = block
  const tx = expectDefined(block.transactions[index], 'a transaction')
  const sender = expectDefined(senders[index], 'a sender')
  const { outcome, cumulativeGasUsed, logs } = expectDefined(receipts[index], 'a receipt')
  const origin = { header, transactionHash: tx.hash, transactionIndex: index }
  const hasBlobs = tx.type === TxType.blob
  return {
    transactionHash: toHex(tx.hash),
    transactionIndex: toQuantity(index),
    blockHash: toHex(header.hash),
    blockNumber: toQuantity(header.number),
    type: toQuantity(shownType(tx)),
    from: toHex(sender),
    to: hexIfAny(tx.to) ?? null,
    contractAddress: tx.to ? null : toHex(contractAddress(sender, tx.nonce)),
    ...(typeof outcome === 'boolean' ? { status: toQuantity(Number(outcome)) } : { root: toHex(outcome) }),
    gasUsed: toQuantity(gasUsedBy(receipts, index)),
    cumulativeGasUsed: toQuantity(cumulativeGasUsed),
    effectiveGasPrice: toQuantity(effectiveGasPrice(tx, header.baseFeePerGas)),
    blobGasUsed: hasBlobs ? toQuantity(blobGasOf(tx)) : undefined,
    blobGasPrice: hasBlobs ? quantityIfAny(blobBaseFeeOf(config, header)) : undefined,
    logs: logs.map((log, offset) => logJson(log, origin, firstLogIndex + offset)),
    logsBloom: toHex(logsBloom(logs)),
  }
}

export function blockReceiptsJson(config: ChainConfig, executed: ExecutedBlock): JsonObject[] {
  let logCount = 0
  return executed.receipts.map(({ logs }, index) => {
    logCount += logs.length
    return receiptJson(config, executed, index, logCount - logs.length)
  })
}

export function blockLogsJson({ block, receipts }: Omit<ExecutedBlock, 'senders'>): LogJson[] {
  let logIndex = 0
  return block.transactions.flatMap((tx, transactionIndex) => {
    const origin = { header: block.header, transactionHash: tx.hash, transactionIndex }
    return expectDefined(receipts[transactionIndex], 'a receipt').logs.map((log) => logJson(log, origin, logIndex++))
  })
}
