import type { Bytes, Key } from '../primitives/bytes.ts'
import { writeHex } from './hex.ts'

/** By length, which LMDB bounds. */
const buffers: Bytes[] = []

/** `fromKey(first + second)` for one call to a table, and several times cheaper: the next key overwrites it. */
export function passingKey(first: Key, second: Key = ''): Bytes {
  const length = (first.length + second.length) >> 1
  buffers[length] ??= Buffer.alloc(length)
  const key = buffers[length]
  writeHex(key, writeHex(key, 0, first), second)
  return key
}
