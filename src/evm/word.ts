import { Buffer } from 'node:buffer'
import type { Address, Bytes, Hash } from '../primitives/bytes.ts'

/**
 * A 256-bit value as a string of 16-bit units, least significant first, which is how the interpreter's stack holds it.
 * It is made without leaving JavaScript, compares with `===` and serves as a `Map` key. Each unit costs time, so it has
 * the fewest of 1 (for zero), 4, 11 or 16 that hold the value. Ten would hold an address, but V8 hashes ten digits as a
 * number, with no seed, so a contract could choose keys that collide.
 */
export type Word = string

export const WORD_BYTES = 32
const WORD_UNITS = 16
const ADDRESS_BYTES = 20

export const ZERO_WORD: Word = '\0'

const scratch = new Uint16Array(WORD_UNITS)
const scratchLimbs = new BigUint64Array(scratch.buffer)

// biome-ignore format: a fixed number of arguments is several times faster than a spread
export function readWord(units: Uint16Array, at: number): Word {
  const u0 = units[at] as number, u1 = units[at + 1] as number, u2 = units[at + 2] as number, u3 = units[at + 3] as number
  const u4 = units[at + 4] as number, u5 = units[at + 5] as number, u6 = units[at + 6] as number
  const u7 = units[at + 7] as number, u8 = units[at + 8] as number, u9 = units[at + 9] as number
  const u10 = units[at + 10] as number, u11 = units[at + 11] as number, u12 = units[at + 12] as number
  const u13 = units[at + 13] as number, u14 = units[at + 14] as number, u15 = units[at + 15] as number
  if (u11 | u12 | u13 | u14 | u15) {
    return String.fromCharCode(u0, u1, u2, u3, u4, u5, u6, u7, u8, u9, u10, u11, u12, u13, u14, u15)
  }
  if (u4 | u5 | u6 | u7 | u8 | u9 | u10) return String.fromCharCode(u0, u1, u2, u3, u4, u5, u6, u7, u8, u9, u10)
  return u0 | u1 | u2 | u3 ? String.fromCharCode(u0, u1, u2, u3) : ZERO_WORD
}

export function writeWord(units: Uint16Array, at: number, word: Word): void {
  const { length } = word
  for (let i = 0; i < length; i++) units[at + i] = word.charCodeAt(i)
  for (let i = length; i < WORD_UNITS; i++) units[at + i] = 0
}

export function readBigInt(limbs: BigUint64Array, at: number): bigint {
  const low = limbs[at] as bigint
  const second = limbs[at + 1] as bigint
  const third = limbs[at + 2] as bigint
  const high = limbs[at + 3] as bigint
  if (second === 0n && third === 0n && high === 0n) return low
  return (high << 192n) | (third << 128n) | (second << 64n) | low
}

export function writeBigInt(limbs: BigUint64Array, at: number, value: bigint): void {
  let rest = value
  for (let i = 0; i < 4; i++) {
    limbs[at + i] = rest
    if (rest !== 0n) rest >>= 64n
  }
}

/** From up to 32 big-endian bytes, such as an address or a hash. */
export function wordOf(bytes: Bytes): Word {
  let unit = 0
  let end = bytes.length
  for (; end > 1; end -= 2) scratch[unit++] = ((bytes[end - 2] as number) << 8) | (bytes[end - 1] as number)
  if (end === 1) scratch[unit++] = bytes[0] as number
  while (unit < WORD_UNITS) scratch[unit++] = 0
  return readWord(scratch, 0)
}

export function wordOfBigInt(value: bigint): Word {
  writeBigInt(scratchLimbs, 0, value)
  return readWord(scratch, 0)
}

function lowBytes(word: Word, length: number): Bytes {
  const bytes = Buffer.allocUnsafe(length)
  for (let i = 0, at = length - 1; at > 0; i++, at -= 2) {
    const unit = i < word.length ? word.charCodeAt(i) : 0
    bytes[at] = unit
    bytes[at - 1] = unit >> 8
  }
  return bytes
}

export function hashOfWord(word: Word): Hash {
  return lowBytes(word, WORD_BYTES)
}

export function addressOfWord(word: Word): Address {
  return lowBytes(word, ADDRESS_BYTES)
}

/** How many words it takes to hold so many bytes. */
export function wordsIn(bytes: number): number {
  return Math.ceil(bytes / WORD_BYTES)
}
