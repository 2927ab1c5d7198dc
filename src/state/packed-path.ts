import { type Bytes, type Key, keyOf } from '../primitives/bytes.ts'
import { passingKey } from '../store/passing-key.ts'
import type { Path } from '../trie/node.ts'

/** A place in one of the state's tries. `owner` is an account's key, or empty for the state trie itself. */
export interface NodeLocation {
  readonly owner: Key
  readonly path: Path
}

/** Nibbles in an account's key. No path in the state trie is this long, short of a hash collision. */
const OWNER_LENGTH = 64

/**
 * Packs nibbles into a `passingKey`. The ending tells an odd path from an even one, and keeps the root's key from being
 * empty.
 */
export function packPath(owner: Key, path: Path): Bytes {
  return passingKey(owner, path + (path.length % 2 === 1 ? '1' : '00'))
}

export function unpackPath(packed: Bytes): NodeLocation {
  const nibbles = keyOf(packed).slice(0, packed.at(-1) === 0 ? -2 : -1)
  const split = nibbles.length < OWNER_LENGTH ? 0 : OWNER_LENGTH
  return { owner: nibbles.slice(0, split), path: nibbles.slice(split) }
}
