import { bitLength, copyWord, setLimbs, setSmall } from './word'

/** Returns the carry. */
export function add(a: usize, b: usize): bool {
  const a0 = load<u64>(a, 0)
  const a1 = load<u64>(a, 8)
  const a2 = load<u64>(a, 16)
  const a3 = load<u64>(a, 24)
  const r0 = a0 + load<u64>(b, 0)
  const s1 = a1 + load<u64>(b, 8)
  const s2 = a2 + load<u64>(b, 16)
  const s3 = a3 + load<u64>(b, 24)
  const r1 = s1 + u64(r0 < a0)
  const r2 = s2 + (u64(s1 < a1) | u64(r1 < s1))
  const r3 = s3 + (u64(s2 < a2) | u64(r2 < s2))
  setLimbs(b, r0, r1, r2, r3)
  return bool(i32(s3 < a3) | i32(r3 < s3))
}

export function subtract(a: usize, b: usize): void {
  const a0 = load<u64>(a, 0)
  const a1 = load<u64>(a, 8)
  const a2 = load<u64>(a, 16)
  const r0 = a0 - load<u64>(b, 0)
  const d1 = a1 - load<u64>(b, 8)
  const d2 = a2 - load<u64>(b, 16)
  const d3 = load<u64>(a, 24) - load<u64>(b, 24)
  const r1 = d1 - u64(r0 > a0)
  const r2 = d2 - (u64(d1 > a1) | u64(r1 > d1))
  setLimbs(b, r0, r1, r2, d3 - (u64(d2 > a2) | u64(r2 > d2)))
}

const ZERO = memory.data(32, 8)

export function negate(word: usize): void {
  subtract(ZERO, word)
}

/** The upper half of a 128-bit product, for which WebAssembly has no instruction. */
function multiplyHigh(x: u64, y: u64): u64 {
  const xLow = u64(u32(x))
  const yLow = u64(u32(y))
  const middle = (x >> 32) * yLow + ((xLow * yLow) >> 32)
  return (x >> 32) * (y >> 32) + (middle >> 32) + ((xLow * (y >> 32) + u64(u32(middle))) >> 32)
}

/** Sums the partial products column by column, counting each column's carries into the next. */
export function multiply(a: usize, b: usize): void {
  const a0 = load<u64>(a, 0)
  const a1 = load<u64>(a, 8)
  const a2 = load<u64>(a, 16)
  const a3 = load<u64>(a, 24)
  const b0 = load<u64>(b, 0)
  const b1 = load<u64>(b, 8)
  const b2 = load<u64>(b, 16)
  const b3 = load<u64>(b, 24)
  const high = multiplyHigh(a0, b0)
  if ((a1 | a2 | a3 | b1 | b2 | b3) === 0) {
    setLimbs(b, a0 * b0, high, 0, 0)
    return
  }
  const p1 = high + a0 * b1
  const r1 = p1 + a1 * b0
  const carries1 = u64(p1 < high) + u64(r1 < p1)

  const p2 = carries1 + multiplyHigh(a0, b1)
  const q2 = p2 + multiplyHigh(a1, b0)
  const s2 = q2 + a0 * b2
  const t2 = s2 + a1 * b1
  const r2 = t2 + a2 * b0
  const carries2 = u64(p2 < carries1) + u64(q2 < p2) + u64(s2 < q2) + u64(t2 < s2) + u64(r2 < t2)

  const highs = multiplyHigh(a0, b2) + multiplyHigh(a1, b1) + multiplyHigh(a2, b0)
  setLimbs(b, a0 * b0, r1, r2, carries2 + highs + a0 * b3 + a1 * b2 + a2 * b1 + a3 * b0)
}

const power = memory.data(32, 8)

export function exponentiate(base: usize, exponent: usize): void {
  setSmall(power, 1)
  for (let bit = i32(bitLength(exponent)) - 1; bit >= 0; bit--) {
    multiply(power, power)
    if ((i32(load<u8>(exponent + (bit >> 3))) >> (bit & 7)) & 1) multiply(base, power)
  }
  copyWord(exponent, power)
}
