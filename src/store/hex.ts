// For short keys, these loops are several times cheaper than a call to `Buffer`'s own.
import type { Bytes, Key } from '../primitives/bytes.ts'

/** 0 past the end, so that an odd number of digits is padded. */
const digitAt = (hex: Key, index: number): number => {
  const code = index < hex.length ? hex.charCodeAt(index) : 0
  return (code & 15) + 9 * (code >> 6)
}

/** Gives the offset after it. */
export function writeHex(target: Bytes, at: number, hex: Key): number {
  let end = at
  for (let index = 0; index < hex.length; index += 2)
    target[end++] = (digitAt(hex, index) << 4) | digitAt(hex, index + 1)
  return end
}

/** Whether `writeHex` wrote this there. */
export function holdsHex(bytes: Bytes, at: number, hex: Key): boolean {
  for (let index = 0; index < hex.length; index += 2)
    if (bytes[at + (index >> 1)] !== ((digitAt(hex, index) << 4) | digitAt(hex, index + 1))) return false
  return true
}
