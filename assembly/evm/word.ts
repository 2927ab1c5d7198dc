// A word is 32 bytes of memory holding a little-endian number: four 64-bit limbs, least significant first.
// Binary operations follow the stack: `a` is the top item, `b` the one under it, and the result replaces `b`.

export const WORD: usize = 32

/** Larger than any offset or length that gas can pay for, yet safe to add and multiply by a price. */
const SATURATED: u64 = 1 << 40

export function setLimbs(word: usize, l0: u64, l1: u64, l2: u64, l3: u64): void {
  store<u64>(word, l0, 0)
  store<u64>(word, l1, 8)
  store<u64>(word, l2, 16)
  store<u64>(word, l3, 24)
}

export function setSmall(word: usize, value: u64): void {
  setLimbs(word, value, 0, 0, 0)
}

/** By limbs, not vectors: a wide load of what narrow stores have just written stalls the processor. */
export function copyWord(to: usize, from: usize): void {
  setLimbs(to, load<u64>(from, 0), load<u64>(from, 8), load<u64>(from, 16), load<u64>(from, 24))
}

export function swapWords(a: usize, b: usize): void {
  const l0 = load<u64>(a, 0)
  const l1 = load<u64>(a, 8)
  const l2 = load<u64>(a, 16)
  const l3 = load<u64>(a, 24)
  copyWord(a, b)
  setLimbs(b, l0, l1, l2, l3)
}

export function isSmall(word: usize): bool {
  return (load<u64>(word, 8) | load<u64>(word, 16) | load<u64>(word, 24)) === 0
}

export function isZero(word: usize): bool {
  return (load<u64>(word, 0) | load<u64>(word, 8) | load<u64>(word, 16) | load<u64>(word, 24)) === 0
}

export function isNegative(word: usize): bool {
  return load<i64>(word, 24) < 0
}

/** The word as an offset, length or count. */
export function saturate(word: usize): u64 {
  const low = load<u64>(word)
  return select<u64>(low, SATURATED, i32(isSmall(word)) & i32(low < SATURATED))
}

function reverseBytes(half: v128): v128 {
  return i8x16.swizzle(half, i8x16(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0))
}

export function readBigEndian(word: usize, from: usize): void {
  const high = v128.load(from, 0)
  v128.store(word, reverseBytes(v128.load(from, 16)), 0)
  v128.store(word, reverseBytes(high), 16)
}

export function writeBigEndian(to: usize, word: usize): void {
  v128.store(to, reverseBytes(i64x2(load<i64>(word, 16), load<i64>(word, 24))), 0)
  v128.store(to, reverseBytes(i64x2(load<i64>(word, 0), load<i64>(word, 8))), 16)
}

/** 32 bytes of ones and then 32 of zeros: each window on it is a mask for some number of low bytes. */
const MASKS = memory.data<i64>([-1, -1, -1, -1, 0, 0, 0, 0])

/** Reads a big-endian number of `length` bytes. The 32 bytes before its end must be readable. */
export function readImmediate(word: usize, from: usize, length: usize): void {
  const start = from + length - WORD
  const mask = MASKS + WORD - length
  v128.store(word, v128.and(reverseBytes(v128.load(start, 16)), v128.load(mask, 0)), 0)
  v128.store(word, v128.and(reverseBytes(v128.load(start, 0)), v128.load(mask, 16)), 16)
}

export function equals(a: usize, b: usize): bool {
  const low = (load<u64>(a, 0) ^ load<u64>(b, 0)) | (load<u64>(a, 8) ^ load<u64>(b, 8))
  const high = (load<u64>(a, 16) ^ load<u64>(b, 16)) | (load<u64>(a, 24) ^ load<u64>(b, 24))
  return (low | high) === 0
}

export function lessThan(a: usize, b: usize): bool {
  if (load<u64>(a, 24) !== load<u64>(b, 24)) return load<u64>(a, 24) < load<u64>(b, 24)
  if (load<u64>(a, 16) !== load<u64>(b, 16)) return load<u64>(a, 16) < load<u64>(b, 16)
  if (load<u64>(a, 8) !== load<u64>(b, 8)) return load<u64>(a, 8) < load<u64>(b, 8)
  return load<u64>(a, 0) < load<u64>(b, 0)
}

export function signedLessThan(a: usize, b: usize): bool {
  return isNegative(a) === isNegative(b) ? lessThan(a, b) : isNegative(a)
}

/** The number of bits up to the highest one that is set. */
export function bitLength(word: usize): u32 {
  for (let limb: i32 = 3; limb >= 0; limb--) {
    const value = load<u64>(word + 8 * limb)
    if (value !== 0) return 64 * (limb + 1) - u32(clz(value))
  }
  return 0
}
