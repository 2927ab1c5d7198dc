// People write and read numbers, where the wire has hex.
import { toQuantity } from '../../plugin/index.ts'

/** By the name of a method or of a member. Amounts of wei need a bigint; counts fit a number. */
const AMOUNTS = new Set(
  `eth_getBalance eth_gasPrice eth_maxPriorityFeePerGas eth_baseFee eth_blobBaseFee value balance gasPrice
  effectiveGasPrice blobGasPrice maxFeePerGas maxPriorityFeePerGas maxFeePerBlobGas baseFeePerGas baseFeePerBlobGas
  reward difficulty totalDifficulty amount`.split(/\s+/),
)
const COUNTS = new Set(
  `eth_blockNumber eth_getTransactionCount eth_estimateGas eth_getBlockTransactionCountByNumber
  eth_getBlockTransactionCountByHash eth_getUncleCountByBlockNumber eth_getUncleCountByBlockHash net_peerCount number
  blockNumber timestamp blockTimestamp gas gasLimit gasUsed cumulativeGasUsed blobGasUsed excessBlobGas size nonce
  transactionIndex logIndex oldestBlock startingBlock currentBlock highestBlock pending queued`.split(/\s+/),
)
/** Data with leading zeros, such as a block's nonce, is not one. */
const QUANTITY = /^0x(0|[1-9a-f][0-9a-f]*)$/

/** Arguments whose numbers must stay JSON numbers, though their family takes quantities. */
const PLAIN_ARGUMENT: Readonly<Record<string, number>> = {
  eth_feeHistory: 2,
  eth_signTypedData: 1,
  eth_signTypedData_v4: 1,
}

function mapLeaves(value: unknown, name: string, map: (leaf: unknown, name: string) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, name, map))
  if (typeof value !== 'object' || value === null) return map(value, name)
  const isBlock = 'parentHash' in value
  const members = Object.entries(value).map(([key, member]) => [
    key,
    isBlock && key === 'nonce' ? member : mapLeaves(member, key, map),
  ])
  return Object.fromEntries(members)
}

export function decodeResult(method: string, result: unknown): unknown {
  if (!/^(eth|net|txpool)_/.test(method)) return result
  return mapLeaves(result, method, (leaf, name) => {
    if (typeof leaf !== 'string' || !QUANTITY.test(leaf)) return leaf
    if (AMOUNTS.has(name)) return BigInt(leaf)
    if (!COUNTS.has(name)) return leaf
    return Number.isSafeInteger(Number(leaf)) ? Number(leaf) : BigInt(leaf)
  })
}

function takesQuantities(method: string, index: number): boolean {
  if (method.startsWith('eth_')) return PLAIN_ARGUMENT[method] !== index
  return index === 0 && /^(debug_(getRaw|trace)|clique_|miner_setGas)/.test(method)
}

export function encodeArguments(method: string, args: readonly unknown[]): unknown[] {
  return args.map((argument, index) =>
    mapLeaves(argument, '', (leaf, name) => {
      if (!takesQuantities(method, index)) return typeof leaf === 'bigint' ? toQuantity(leaf) : leaf
      const isDecimal = typeof leaf === 'string' && /^\d+$/.test(leaf) && (AMOUNTS.has(name) || COUNTS.has(name))
      return typeof leaf === 'number' || typeof leaf === 'bigint' || isDecimal ? toQuantity(BigInt(leaf)) : leaf
    }),
  )
}
