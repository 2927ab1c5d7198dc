import { type Bytes, EMPTY_BYTES, fromBigInt, toBigInt } from '../../primitives/bytes.ts'
import { modularPower } from './modular-power.ts'
import { type Precompile, paddedSlice } from './precompile.ts'

const HEADER_BYTES = 96

interface Lengths {
  readonly base: number
  readonly exponent: number
  readonly modulus: number
}

/** Lengths past 2^53 lose precision, but then either the price is unpayable or they are never used. */
function lengthsOf(input: Bytes): Lengths {
  const header = paddedSlice(input, 0, HEADER_BYTES)
  const lengthAt = (start: number): number => Number(toBigInt(header, start, start + 32))
  return { base: lengthAt(0), exponent: lengthAt(32), modulus: lengthAt(64) }
}

/** Roughly the exponent's bit length, judged from its first 32 bytes and its size. */
function iterationCount(input: Bytes, lengths: Lengths, perExtraByte: number): number {
  const head = toBigInt(paddedSlice(input, HEADER_BYTES + lengths.base, Math.min(lengths.exponent, 32)))
  return Math.max(1, head.toString(2).length - 1 + perExtraByte * Math.max(0, lengths.exponent - 32))
}

function run(input: Bytes): Bytes {
  const lengths = lengthsOf(input)
  if (lengths.modulus === 0) return EMPTY_BYTES
  const exponentStart = HEADER_BYTES + lengths.base
  const modulus = toBigInt(paddedSlice(input, exponentStart + lengths.exponent, lengths.modulus))
  if (modulus === 0n) return Buffer.alloc(lengths.modulus)
  const base = toBigInt(input, HEADER_BYTES, exponentStart)
  const exponent = input.subarray(exponentStart, exponentStart + lengths.exponent)
  return fromBigInt(modularPower(base, exponent, modulus), lengths.modulus)
}

function pricedBy(price: (input: Bytes, lengths: Lengths, width: number) => number): Precompile {
  return {
    name: 'MODEXP',
    gas(input) {
      const lengths = lengthsOf(input)
      return price(input, lengths, Math.max(lengths.base, lengths.modulus))
    },
    run,
  }
}

function byzantiumComplexity(width: number): number {
  if (width <= 64) return width ** 2
  if (width <= 1024) return Math.floor(width ** 2 / 4) + 96 * width - 3072
  return Math.floor(width ** 2 / 16) + 480 * width - 199_680
}

/** EIP-198. */
export const modexpByzantium: Precompile = pricedBy((input, lengths, width) =>
  Math.floor((byzantiumComplexity(width) * iterationCount(input, lengths, 8)) / 20),
)

/** EIP-2565. */
export const modexpBerlin: Precompile = pricedBy((input, lengths, width) =>
  Math.max(200, Math.floor((Math.ceil(width / 8) ** 2 * iterationCount(input, lengths, 8)) / 3)),
)

/** EIP-7823. */
const MAX_OPERAND_BYTES = 1024

/** EIP-7883. An operand over the limit uses all of the call's gas. */
export const modexpOsaka: Precompile = pricedBy((input, lengths, width) => {
  if (Math.max(width, lengths.exponent) > MAX_OPERAND_BYTES) return Number.POSITIVE_INFINITY
  const complexity = width <= 32 ? 16 : 2 * Math.ceil(width / 8) ** 2
  return Math.max(500, complexity * iterationCount(input, lengths, 16))
})
