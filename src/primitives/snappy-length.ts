import type { Bytes } from './bytes.ts'

const MAX_VARINT_BYTES = 5

/** Snappy data starts with its expanded length, seven bits a byte, lowest first. Undefined if it does not. */
export function declaredLength(compressed: Bytes): number | undefined {
  let length = 0
  for (const [index, byte] of compressed.subarray(0, MAX_VARINT_BYTES).entries()) {
    length += (byte & 0x7f) * 2 ** (7 * index)
    if (byte < 0x80) return length
  }
  return undefined
}
