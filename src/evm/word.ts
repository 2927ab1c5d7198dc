import type { Address, Bytes, Hash } from '../primitives/bytes.ts'

/**
 * A 256-bit value as a string of sixteen 16-bit units, least significant first, which is how the interpreter's stack
 * holds it. It is made without leaving JavaScript, compares with `===` and serves as a `Map` key.
 */
export type Word = string

export const WORD_BYTES = 32
const WORD_UNITS = 16
const ADDRESS_BYTES = 20

export const ZERO_WORD: Word = '\0'.repeat(WORD_UNITS)

const scratch = new Uint16Array(WORD_UNITS)
const scratchBytes = new Uint8Array(scratch.buffer)
const scratchLimbs = new BigUint64Array(scratch.buffer)

export function readWord(units: Uint16Array, at: number): Word {
  // biome-ignore format: a fixed number of arguments is several times faster than a spread
  return String.fromCharCode(
    units[at] as number, units[at + 1] as number, units[at + 2] as number, units[at + 3] as number,
    units[at + 4] as number, units[at + 5] as number, units[at + 6] as number, units[at + 7] as number,
    units[at + 8] as number, units[at + 9] as number, units[at + 10] as number, units[at + 11] as number,
    units[at + 12] as number, units[at + 13] as number, units[at + 14] as number, units[at + 15] as number,
  )
}

export function writeWord(units: Uint16Array, at: number, word: Word): void {
  for (let i = 0; i < WORD_UNITS; i++) units[at + i] = word.charCodeAt(i)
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
  const last = bytes.length - 1
  for (let i = 0; i < WORD_BYTES; i++) scratchBytes[i] = i <= last ? (bytes[last - i] as number) : 0
  return readWord(scratch, 0)
}

export function wordOfBigInt(value: bigint): Word {
  writeBigInt(scratchLimbs, 0, value)
  return readWord(scratch, 0)
}

function lowBytes(word: Word, length: number): Bytes {
  const bytes = Buffer.allocUnsafe(length)
  for (let i = 0, at = length - 1; at > 0; i++, at -= 2) {
    const unit = word.charCodeAt(i)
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
