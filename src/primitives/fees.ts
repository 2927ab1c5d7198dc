import { type BlobParameters, type ChainConfig, isBlockForkActive } from './chain-config.ts'
import type { HeaderFields } from './header.ts'
import { rulesAt } from './rules.ts'
import { GAS_PER_BLOB } from './transaction.ts'

/** EIP-1559: in wei, for the first London block. */
export const INITIAL_BASE_FEE = 1_000_000_000n
/** EIP-1559: a block's gas target is its limit over this. */
const ELASTICITY = 2n
/** EIP-1559: the base fee moves by at most an eighth a block. */
const BASE_FEE_CHANGE_DENOMINATOR = 8n
/** EIP-7918: the execution gas whose price is the reserve price of a blob. */
const BLOB_BASE_COST = 8192n

const MIN_GAS_LIMIT = 5000n
const MAX_GAS_LIMIT = 2n ** 63n - 1n
/** The gas limit moves by less than this share of the parent's. */
const GAS_LIMIT_BOUND_DIVISOR = 1024n

/** EIP-4844: the price of blob gas in wei, a Taylor series for e ** (excess / fraction). */
export function blobBaseFee(blobs: BlobParameters, excessBlobGas: bigint): bigint {
  const fraction = blobs.baseFeeUpdateFraction
  let sum = 0n
  for (let term = fraction, i = 1n; term > 0n; i++) {
    sum += term
    term = (term * excessBlobGas) / (fraction * i)
  }
  return sum / fraction
}

/** The price of blob gas in a block. Undefined before Cancun. */
export function blobBaseFeeOf(config: ChainConfig, header: HeaderFields): bigint | undefined {
  const { blobs } = rulesAt(config, header)
  return blobs && blobBaseFee(blobs, header.excessBlobGas ?? 0n)
}

/** The base fee of the block after `parent`. Undefined before London. */
export function nextBaseFee(config: ChainConfig, parent: HeaderFields): bigint | undefined {
  if (!isBlockForkActive(config, 'london', parent.number + 1)) return undefined
  const { baseFeePerGas, gasUsed } = parent
  if (baseFeePerGas === undefined || !isBlockForkActive(config, 'london', parent.number)) return INITIAL_BASE_FEE
  const target = parent.gasLimit / ELASTICITY
  if (gasUsed === target || target === 0n) return baseFeePerGas
  // Division rounds toward zero, so one expression serves for a rise and a fall.
  const change = (baseFeePerGas * (gasUsed - target)) / target / BASE_FEE_CHANGE_DENOMINATOR
  return baseFeePerGas + (gasUsed > target && change === 0n ? 1n : change)
}

/** The excess blob gas of a block at `timestamp` after `parent`. Undefined before Cancun. */
export function nextExcessBlobGas(config: ChainConfig, parent: HeaderFields, timestamp: bigint): bigint | undefined {
  const moment = { number: parent.number + 1, timestamp, difficulty: parent.difficulty }
  const { blobs, blobReservePrice } = rulesAt(config, moment)
  if (!blobs) return undefined
  const { excessBlobGas = 0n, blobGasUsed = 0n, baseFeePerGas = 0n } = parent
  const overTarget = excessBlobGas + blobGasUsed - BigInt(blobs.target) * GAS_PER_BLOB
  if (overTarget < 0n) return 0n
  if (blobReservePrice && BLOB_BASE_COST * baseFeePerGas > GAS_PER_BLOB * blobBaseFee(blobs, excessBlobGas)) {
    if (blobs.max === 0) return excessBlobGas
    return excessBlobGas + (blobGasUsed * BigInt(blobs.max - blobs.target)) / BigInt(blobs.max)
  }
  return overTarget
}

/** The least and the greatest gas limit that the block after `parent` may have. */
export function gasLimitRange(config: ChainConfig, parent: HeaderFields): { min: bigint; max: bigint } {
  // London doubles the limit, so that the target stays where the limit was.
  const from = config.forkBlocks.london === parent.number + 1 ? parent.gasLimit * ELASTICITY : parent.gasLimit
  const step = from / GAS_LIMIT_BOUND_DIVISOR - 1n
  return {
    min: from - step < MIN_GAS_LIMIT ? MIN_GAS_LIMIT : from - step,
    max: from + step > MAX_GAS_LIMIT ? MAX_GAS_LIMIT : from + step,
  }
}

/** The gas limit nearest to `target` that the block after `parent` may have. */
export function nextGasLimit(config: ChainConfig, parent: HeaderFields, target: bigint): bigint {
  const { min, max } = gasLimitRange(config, parent)
  if (target < min) return min
  return target > max ? max : target
}
