import type { Bytes, Key } from '../primitives/bytes.ts'
import { ENTRY_OVERHEAD_BYTES } from '../store/sorted-writes.ts'
import type { Path } from '../trie/node.ts'
import { OwnedMap } from './owned-map.ts'

/**
 * How one state differs from another. An owner is an account's key, or empty for the state trie. Undefined is no change,
 * and an empty value is a deletion.
 */
export interface StateChanges {
  /** An account in its slim form, or a slot's value without leading zeros. */
  leaf(owner: Key, key: Key): Bytes | undefined
  node(owner: Key, path: Path): Bytes | undefined
  code(codeHash: Key): Bytes | undefined
}

/** Most trie nodes that change are full branches, of 532 bytes. */
const NODE_BYTES = ENTRY_OVERHEAD_BYTES + 532

/** Changes that are being gathered in memory. It holds no reference to either state. */
export class StateDiff implements StateChanges {
  readonly leaves = new OwnedMap<Bytes>()
  readonly nodes = new OwnedMap<Bytes>()
  readonly codes = new Map<Key, Bytes>()

  /** An estimate of the memory held, but for code. */
  get bytes(): number {
    return this.leaves.size * ENTRY_OVERHEAD_BYTES + this.nodes.size * NODE_BYTES
  }

  leaf(owner: Key, key: Key): Bytes | undefined {
    return this.leaves.get(owner, key)
  }

  node(owner: Key, path: Path): Bytes | undefined {
    return this.nodes.get(owner, path)
  }

  code(codeHash: Key): Bytes | undefined {
    return this.codes.get(codeHash)
  }
}
