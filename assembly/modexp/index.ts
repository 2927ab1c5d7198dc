// Powers modulo a short odd number, by Montgomery's multiplication in base 2^32 (Handbook of Applied Cryptography,
// 14.36). Numbers are little-endian. One in Montgomery's form is multiplied by R, the base to the power of the length.

export const MAX_BYTES: usize = 64
export const EXPONENT_BYTES: usize = 1024

export const MODULUS = memory.data(64, 8)
/** In Montgomery's form. Its powers up to the fifteenth follow it. */
export const BASE = memory.data(15 * 64, 8)
/** In Montgomery's form, from one at the start until `finish`. */
export const RESULT = memory.data(64, 8)
/** A piece of the exponent, big-endian. */
export const EXPONENT = memory.data(1024)

const ONE = memory.data<u64>([1, 0, 0, 0, 0, 0, 0, 0])
const sum = memory.data(64, 8)

let length: usize = 0
/** Times the modulus, it is -1 in the lowest digit. */
let inverse: u32 = 0
let highestPower: usize = 0

function digit(number: usize, at: usize): u64 {
  return u64(load<u32>(number + at))
}

/** Sets `to` to a b / R. It may be one of the operands. */
function multiply(to: usize, a: usize, b: usize): void {
  const bytes = length
  for (let at: usize = 0; at < bytes; at += 8) store<u64>(sum + at, 0)
  let top: u64 = 0
  for (let row: usize = 0; row < bytes; row += 4) {
    const factor = digit(a, row)
    let product = factor * digit(b, 0) + digit(sum, 0)
    // Adding this many of the modulus clears the lowest digit, which is then dropped.
    const times = u64(u32(product) * inverse)
    let reduced = times * digit(MODULUS, 0) + u64(u32(product))
    for (let at: usize = 4; at < bytes; at += 4) {
      product = factor * digit(b, at) + digit(sum, at) + (product >> 32)
      reduced = times * digit(MODULUS, at) + u64(u32(product)) + (reduced >> 32)
      store<u32>(sum + at - 4, u32(reduced))
    }
    top += (product >> 32) + (reduced >> 32)
    store<u32>(sum + bytes - 4, u32(top))
    top >>= 32
  }
  // The sum is less than twice the modulus.
  let borrow: u64 = 0
  for (let at: usize = 0; at < bytes; at += 4) {
    const difference = digit(sum, at) - digit(MODULUS, at) - borrow
    store<u32>(to + at, u32(difference))
    borrow = difference >> 63
  }
  if (borrow > top) for (let at: usize = 0; at < bytes; at += 4) store<u32>(to + at, load<u32>(sum + at))
}

function powerOfBase(exponent: usize): usize {
  for (; highestPower < exponent; highestPower++) {
    multiply(BASE + highestPower * MAX_BYTES, BASE + (highestPower - 1) * MAX_BYTES, BASE)
  }
  return BASE + (exponent - 1) * MAX_BYTES
}

/** Call it once the modulus, base and result are in place. `bytes` is a whole number of digits. */
export function begin(bytes: usize): void {
  length = bytes
  highestPower = 1
  const lowest = load<u32>(MODULUS)
  // Newton's method: an odd number is its own inverse to three bits, and each step doubles that.
  let guess = lowest
  for (let step = 0; step < 4; step++) guess *= 2 - lowest * guess
  inverse = 0 - guess
}

/** Takes in the next bytes of the exponent, in windows of four bits. */
export function raise(bytes: usize): void {
  for (let i: usize = 0; i < 2 * bytes; i++) {
    for (let bit = 0; bit < 4; bit++) multiply(RESULT, RESULT, RESULT)
    const window = (u32(load<u8>(EXPONENT + (i >> 1))) >> (i & 1 ? 0 : 4)) & 15
    if (window !== 0) multiply(RESULT, RESULT, powerOfBase(window))
  }
}

/** Takes the result out of Montgomery's form. */
export function finish(): void {
  multiply(RESULT, RESULT, ONE)
}
