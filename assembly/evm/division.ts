// Long division in base 2^32 (Knuth, The Art of Computer Programming, 4.3.1, algorithm D) and the opcodes built on it.
import { add, negate } from './arithmetic'
import { copyWord, isNegative, isSmall, isZero, setSmall, WORD } from './word'

const WORD_DIGITS = 8
const DIGIT_MAX: u64 = 0xffffffff

/** Up to a double word, and a digit for normalising. Division leaves the remainder in its first word. */
const dividend = memory.data(72, 8)
const divisor = memory.data(32, 8)
const quotient = memory.data(64, 8)

function digit(number: usize, index: i32): u64 {
  return u64(load<u32>(number + (usize(index) << 2)))
}

function setDigit(number: usize, index: i32, value: u64): void {
  store<u32>(number + (usize(index) << 2), u32(value))
}

function significantDigits(number: usize, capacity: i32): i32 {
  let count = capacity
  while (count > 0 && digit(number, count - 1) === 0) count--
  return count
}

/** Returns the bits that were shifted out. */
function shiftDigitsLeft(to: usize, from: usize, count: i32, bits: u64): u64 {
  let carry: u64 = 0
  for (let i = 0; i < count; i++) {
    const shifted = (digit(from, i) << bits) | carry
    setDigit(to, i, shifted)
    carry = shifted >> 32
  }
  return carry
}

function divideByDigit(length: i32, by: u64): void {
  let rest: u64 = 0
  for (let i = length - 1; i >= 0; i--) {
    const part = (rest << 32) | digit(dividend, i)
    const share = part / by
    setDigit(quotient, i, share)
    rest = part - share * by
  }
  setSmall(dividend, rest)
}

/** Takes the largest multiple of the normalised divisor from the `width + 1` digits at `window`, and returns it. */
function reduceWindow(window: usize, width: i32): u64 {
  const first = digit(divisor, width - 1)
  const second = digit(divisor, width - 2)
  const head = (digit(window, width) << 32) | digit(window, width - 1)
  let guess = head / first
  let rest = head - guess * first
  while (guess > DIGIT_MAX || guess * second > ((rest << 32) | digit(window, width - 2))) {
    guess--
    rest += first
    if (rest > DIGIT_MAX) break
  }
  let borrow: u64 = 0
  for (let i = 0; i < width; i++) {
    const product = guess * digit(divisor, i) + borrow
    const difference = digit(window, i) - (product & DIGIT_MAX)
    setDigit(window, i, difference)
    borrow = (product >> 32) + (difference >> 63)
  }
  const overshot = digit(window, width) < borrow
  setDigit(window, width, 0)
  if (!overshot) return guess
  let carry: u64 = 0
  for (let i = 0; i < width; i++) {
    carry = digit(window, i) + digit(divisor, i) + (carry >> 32)
    setDigit(window, i, carry)
  }
  return guess - 1
}

/** Divides the first `capacity` digits of `dividend` by a word that is not zero. */
function longDivide(capacity: i32, by: usize): void {
  const length = significantDigits(dividend, capacity)
  const width = significantDigits(by, WORD_DIGITS)
  setSmall(quotient, 0)
  if (length < width) return
  if (width === 1) {
    divideByDigit(length, digit(by, 0))
    return
  }
  const bits = u64(clz(u32(digit(by, width - 1))))
  shiftDigitsLeft(divisor, by, width, bits)
  setDigit(dividend, length, shiftDigitsLeft(dividend, dividend, length, bits))
  for (let i = length - width; i >= 0; i--) setDigit(quotient, i, reduceWindow(dividend + (usize(i) << 2), width))
  for (let i = 0; i < width; i++) setDigit(dividend, i, load<u64>(dividend + (usize(i) << 2)) >> bits)
}

export function divide(a: usize, b: usize): void {
  if (isZero(b)) return
  if (isSmall(a) && isSmall(b)) {
    store<u64>(b, load<u64>(a) / load<u64>(b))
    return
  }
  copyWord(dividend, a)
  longDivide(WORD_DIGITS, b)
  copyWord(b, quotient)
}

function reduceDividend(capacity: i32, modulus: usize): void {
  if (isZero(modulus)) return
  longDivide(capacity, modulus)
  copyWord(modulus, dividend)
}

export function modulo(a: usize, b: usize): void {
  copyWord(dividend, a)
  reduceDividend(WORD_DIGITS, b)
}

/** Makes the word its absolute value, and returns whether it was negative. */
function takeSign(word: usize): bool {
  const negative = isNegative(word)
  if (negative) negate(word)
  return negative
}

export function signedDivide(a: usize, b: usize): void {
  const negative = takeSign(a) !== takeSign(b)
  divide(a, b)
  if (negative) negate(b)
}

export function signedModulo(a: usize, b: usize): void {
  const negative = takeSign(a)
  takeSign(b)
  modulo(a, b)
  if (negative) negate(b)
}

/** The result replaces the modulus. */
export function addModulo(a: usize, b: usize, modulus: usize): void {
  copyWord(dividend, b)
  setDigit(dividend, WORD_DIGITS, u64(add(a, dividend)))
  reduceDividend(WORD_DIGITS + 1, modulus)
}

/** The result replaces the modulus. */
export function multiplyModulo(a: usize, b: usize, modulus: usize): void {
  setSmall(dividend, 0)
  setSmall(dividend + WORD, 0)
  const rows = significantDigits(a, WORD_DIGITS)
  const columns = significantDigits(b, WORD_DIGITS)
  for (let row = 0; row < rows; row++) {
    const factor = digit(a, row)
    let sum: u64 = 0
    for (let column = 0; column < columns; column++) {
      sum = factor * digit(b, column) + digit(dividend, row + column) + (sum >> 32)
      setDigit(dividend, row + column, sum)
    }
    setDigit(dividend, row + columns, sum >> 32)
  }
  reduceDividend(2 * WORD_DIGITS, modulus)
}
