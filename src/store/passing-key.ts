import type { Bytes, Key } from '../primitives/bytes.ts'

/** By length, which LMDB bounds. */
const buffers: Bytes[] = []

const digitAt = (hex: Key, index: number): number => {
  const code = hex.charCodeAt(index)
  return (code & 15) + 9 * (code >> 6)
}

function writeHex(target: Bytes, at: number, hex: Key): void {
  for (let index = 0; index < hex.length; index += 2)
    target[at + (index >> 1)] = (digitAt(hex, index) << 4) | digitAt(hex, index + 1)
}

/** `fromKey(first + second)` for one call to a table, and several times cheaper: the next key overwrites it. */
export function passingKey(first: Key, second: Key = ''): Bytes {
  const length = (first.length + second.length) >> 1
  buffers[length] ??= Buffer.alloc(length)
  const key = buffers[length]
  writeHex(key, 0, first)
  writeHex(key, first.length >> 1, second)
  return key
}
