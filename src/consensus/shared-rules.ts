// The rules that hold under every engine.
import type { Block } from '../primitives/block.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import { gasLimitRange, nextBaseFee, nextExcessBlobGas } from '../primitives/fees.ts'
import type { Header, HeaderFields } from '../primitives/header.ts'
import { FUTURE_BLOCK, InvalidBlockError } from '../primitives/invalid-block.ts'
import { EMPTY_UNCLES_HASH } from '../primitives/keccak.ts'
import { type Rules, rulesAt } from '../primitives/rules.ts'
import { blobGasOf, GAS_PER_BLOB } from '../primitives/transaction.ts'
import type { Clock } from '../runtime/clock.ts'
import { SECOND_MS } from '../runtime/units.ts'

const MAX_EXTRA_DATA_BYTES = 32

/** Each of the later header fields, and the rule that brings it. */
const FORK_FIELDS = [
  ['baseFeePerGas', 'baseFee'],
  ['withdrawalsRoot', 'withdrawals'],
  ['blobGasUsed', 'blobs'],
  ['excessBlobGas', 'blobs'],
  ['parentBeaconBlockRoot', 'beaconRoot'],
  ['requestsHash', 'requests'],
] as const satisfies readonly (readonly [keyof HeaderFields, keyof Rules])[]

/** Also for a fault in a body that matches its header, since no other body could make that header valid. */
export function invalidHeader(code: string, message: string): InvalidBlockError {
  return new InvalidBlockError('header', code, message)
}

export function invalidSeal(message: string): InvalidBlockError {
  return new InvalidBlockError('seal', 'BAD_SEAL', message)
}

export function verifyNotInFuture(header: Header, clock: Clock, allowanceSeconds: bigint): void {
  const aheadSeconds = header.timestamp - BigInt(Math.floor(clock.now() / SECOND_MS))
  if (aheadSeconds > allowanceSeconds) {
    throw invalidHeader(FUTURE_BLOCK, `timestamp is ${aheadSeconds} s ahead of this machine's clock`)
  }
}

export function verifyTimestamp(header: Header, parent: Header, minGapSeconds: bigint): void {
  const earliest = parent.timestamp + minGapSeconds
  if (header.timestamp < earliest) {
    throw invalidHeader('BAD_TIMESTAMP', `timestamp is ${header.timestamp}, and must be at least ${earliest}`)
  }
}

export function verifyDifficulty(header: Header, expected: bigint): void {
  if (header.difficulty !== expected) {
    throw invalidHeader('BAD_DIFFICULTY', `difficulty is ${header.difficulty}, expected ${expected}`)
  }
}

export function verifyExtraDataSize({ extraData }: Header): void {
  if (extraData.length > MAX_EXTRA_DATA_BYTES) {
    throw invalidHeader('BAD_EXTRA_DATA', `extra data has ${extraData.length} bytes, over ${MAX_EXTRA_DATA_BYTES}`)
  }
}

export function verifyNoUncles(header: Header): void {
  if (!header.unclesHash.equals(EMPTY_UNCLES_HASH)) {
    throw invalidHeader('UNCLES_NOT_ALLOWED', 'only proof-of-work blocks may have uncles')
  }
}

function verifyForkFields(header: Header, rules: Rules): void {
  for (const [field, rule] of FORK_FIELDS) {
    const present = header[field] !== undefined
    if (rules[rule] && !present) throw invalidHeader('MISSING_FIELD', `header lacks ${field}, which its fork requires`)
    if (!rules[rule] && present) throw invalidHeader('UNEXPECTED_FIELD', `header has ${field} before the fork for it`)
  }
}

function verifyGas(config: ChainConfig, header: Header, parent: Header): void {
  const { gasLimit, gasUsed, baseFeePerGas } = header
  const { min, max } = gasLimitRange(config, parent)
  if (gasLimit < min || gasLimit > max) {
    throw invalidHeader('BAD_GAS_LIMIT', `gas limit is ${gasLimit}, and must be from ${min} to ${max}`)
  }
  if (gasUsed > gasLimit) throw invalidHeader('GAS_OVER_LIMIT', `gas used is ${gasUsed}, over the limit of ${gasLimit}`)
  const baseFee = nextBaseFee(config, parent)
  if (baseFeePerGas !== baseFee)
    throw invalidHeader('BAD_BASE_FEE', `base fee is ${baseFeePerGas}, expected ${baseFee}`)
}

function verifyBlobGas(config: ChainConfig, header: Header, parent: Header, maxBlobs: number): void {
  const { blobGasUsed = 0n, excessBlobGas } = header
  if (blobGasUsed % GAS_PER_BLOB !== 0n) {
    throw invalidHeader('BAD_BLOB_GAS_USED', `blob gas used is ${blobGasUsed}, which is not a whole number of blobs`)
  }
  if (blobGasUsed / GAS_PER_BLOB > maxBlobs) {
    throw invalidHeader('TOO_MANY_BLOBS', `block has ${blobGasUsed / GAS_PER_BLOB} blobs, over ${maxBlobs}`)
  }
  const excess = nextExcessBlobGas(config, parent, header.timestamp)
  if (excessBlobGas !== excess) {
    throw invalidHeader('BAD_EXCESS_BLOB_GAS', `excess blob gas is ${excessBlobGas}, expected ${excess}`)
  }
}

export function verifySharedHeaderRules(config: ChainConfig, header: Header, parent: Header): void {
  if (header.number !== parent.number + 1) {
    throw invalidHeader('BAD_NUMBER', `number is ${header.number}, but the parent's is ${parent.number}`)
  }
  const rules = rulesAt(config, header)
  verifyForkFields(header, rules)
  verifyGas(config, header, parent)
  if (rules.blobs) verifyBlobGas(config, header, parent, rules.blobs.max)
}

export function verifySharedBodyRules(config: ChainConfig, { header, transactions, raw }: Block): void {
  const { maxBlockBytes } = rulesAt(config, header)
  if (raw.length > maxBlockBytes) {
    throw invalidHeader('BLOCK_TOO_LARGE', `block has ${raw.length} bytes, over ${maxBlockBytes}`)
  }
  const claimed = header.blobGasUsed ?? 0n
  let carried = 0n
  for (const tx of transactions) if (tx.blobHashes.length > 0) carried += blobGasOf(tx)
  if (carried !== claimed) {
    throw invalidHeader('BAD_BLOB_GAS_USED', `blob gas used is ${claimed}, but the transactions use ${carried}`)
  }
}
