import { isNegative, saturate, setLimbs, setSmall, WORD } from './word'

export function and(a: usize, b: usize): void {
  store<u64>(b, load<u64>(a, 0) & load<u64>(b, 0), 0)
  store<u64>(b, load<u64>(a, 8) & load<u64>(b, 8), 8)
  store<u64>(b, load<u64>(a, 16) & load<u64>(b, 16), 16)
  store<u64>(b, load<u64>(a, 24) & load<u64>(b, 24), 24)
}

export function or(a: usize, b: usize): void {
  store<u64>(b, load<u64>(a, 0) | load<u64>(b, 0), 0)
  store<u64>(b, load<u64>(a, 8) | load<u64>(b, 8), 8)
  store<u64>(b, load<u64>(a, 16) | load<u64>(b, 16), 16)
  store<u64>(b, load<u64>(a, 24) | load<u64>(b, 24), 24)
}

export function xor(a: usize, b: usize): void {
  store<u64>(b, load<u64>(a, 0) ^ load<u64>(b, 0), 0)
  store<u64>(b, load<u64>(a, 8) ^ load<u64>(b, 8), 8)
  store<u64>(b, load<u64>(a, 16) ^ load<u64>(b, 16), 16)
  store<u64>(b, load<u64>(a, 24) ^ load<u64>(b, 24), 24)
}

export function not(word: usize): void {
  setLimbs(word, ~load<u64>(word, 0), ~load<u64>(word, 8), ~load<u64>(word, 16), ~load<u64>(word, 24))
}

export function byteAt(index: usize, word: usize): void {
  const position = saturate(index)
  setSmall(word, position < 32 ? load<u8>(word + 31 - usize(position)) : 0)
}

export function signExtend(index: usize, word: usize): void {
  const position = saturate(index)
  if (position >= 31) return
  const signByte = word + usize(position)
  const fill = load<i8>(signByte) >> 7
  for (let at = signByte + 1; at < word + WORD; at++) store<i8>(at, fill)
}

/** The upper limb of `high:low << bits`, for 0 to 63 bits. Two steps, since a shift by 64 is a shift by 0. */
function funnelLeft(high: u64, low: u64, bits: u64): u64 {
  return (high << bits) | ((low >> 1) >> (63 - bits))
}

function funnelRight(high: u64, low: u64, bits: u64): u64 {
  return (low >> bits) | ((high << 1) << (63 - bits))
}

export function shiftLeft(amount: usize, word: usize): void {
  const count = saturate(amount)
  const l0 = count < 256 ? load<u64>(word, 0) : 0
  const l1 = load<u64>(word, 8)
  const l2 = load<u64>(word, 16)
  const bits = count & 63
  const r0 = l0 << bits
  const r1 = funnelLeft(l1, l0, bits)
  const r2 = funnelLeft(l2, l1, bits)
  if (count < 64) setLimbs(word, r0, r1, r2, funnelLeft(load<u64>(word, 24), l2, bits))
  else if (count < 128) setLimbs(word, 0, r0, r1, r2)
  else if (count < 192) setLimbs(word, 0, 0, r0, r1)
  else setLimbs(word, 0, 0, 0, r0)
}

function shiftRightWith(fill: u64, amount: usize, word: usize): void {
  const count = saturate(amount)
  const l1 = load<u64>(word, 8)
  const l2 = load<u64>(word, 16)
  const l3 = count < 256 ? load<u64>(word, 24) : fill
  const bits = count & 63
  const r3 = funnelRight(fill, l3, bits)
  const r2 = funnelRight(l3, l2, bits)
  const r1 = funnelRight(l2, l1, bits)
  if (count < 64) setLimbs(word, funnelRight(l1, load<u64>(word, 0), bits), r1, r2, r3)
  else if (count < 128) setLimbs(word, r1, r2, r3, fill)
  else if (count < 192) setLimbs(word, r2, r3, fill, fill)
  else setLimbs(word, r3, fill, fill, fill)
}

export function shiftRight(amount: usize, word: usize): void {
  shiftRightWith(0, amount, word)
}

export function signedShiftRight(amount: usize, word: usize): void {
  shiftRightWith(isNegative(word) ? u64.MAX_VALUE : 0, amount, word)
}
