import { type Bytes, fromKey, type Key, keyOf } from '../primitives/bytes.ts'

/** Packs nibbles into bytes. The ending tells an odd path from an even one, and keeps the root's key from being empty. */
export function packPath(path: Key): Bytes {
  return fromKey(path + (path.length % 2 === 1 ? '1' : '00'))
}

export function unpackPath(packed: Bytes): Key {
  return keyOf(packed).slice(0, packed.at(-1) === 0 ? -2 : -1)
}
