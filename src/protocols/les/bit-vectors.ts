// How a bloom trie stores its sparse vectors: a map of the bytes that are not zero, itself packed, and then those bytes.
import { type Bytes, EMPTY_BYTES, isZero } from '../../primitives/bytes.ts'
import { DecodeError } from '../../primitives/rlp-decode.ts'

/** Bits count from the highest of the first byte. */
export const hasBit = (vector: Bytes, index: number): boolean =>
  ((vector[index >> 3] ?? 0) & (0x80 >> (index & 7))) !== 0

function pack(data: Bytes): Bytes {
  if (isZero(data)) return EMPTY_BYTES
  if (data.length === 1) return data
  const map = Buffer.alloc(Math.ceil(data.length / 8))
  for (let index = 0; index < data.length; index++) {
    if (data[index] !== 0) map[index >> 3] = (map[index >> 3] as number) | (0x80 >> (index & 7))
  }
  return Buffer.concat([pack(map), data.filter((byte) => byte !== 0)])
}

function unpack(packed: Bytes, length: number): { data: Bytes; used: number } {
  if (length === 1) return { data: packed.subarray(0, 1), used: 1 }
  let { data: map, used } = unpack(packed, Math.ceil(length / 8))
  const data = Buffer.alloc(length)
  for (let index = 0; index < length; index++) if (hasBit(map, index)) data[index] = packed[used++] ?? 0
  return { data, used }
}

/** A vector that packing would not shorten is kept as it is, and is known by its length. */
export function compressVector(vector: Bytes): Bytes {
  const packed = pack(vector)
  return packed.length < vector.length ? packed : vector
}

export function decompressVector(stored: Bytes, length: number): Bytes {
  if (stored.length === length) return stored
  if (stored.length === 0) return Buffer.alloc(length)
  const { data, used } = unpack(stored, length)
  if (used !== stored.length) throw new DecodeError('a bloom vector has the wrong length')
  return data
}
