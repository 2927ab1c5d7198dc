import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import type { Database, Table } from '../store/database.ts'
import { deleteRange, prefixRange } from '../store/keys.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import { packPath, unpackPath } from './packed-path.ts'

/** Shorter than any entry's key. */
const ENABLED = Buffer.of(0)

const entryKey = (path: Key, node: Bytes): Bytes => Buffer.concat([keccak256(node), packPath(path)])

/** The paths of the head's trie nodes, by hash. One node can stand at many paths, so the path is part of the key. */
export class NodeIndex {
  private readonly table: Table

  constructor(database: Database) {
    this.table = database.table('nodeIndex')
  }

  get enabled(): boolean {
    return this.table.get(ENABLED) !== undefined
  }

  pathOf(hash: Hash): Key | undefined {
    const [entry] = this.table.range({ ...prefixRange(hash), limit: 1 })
    return entry && unpackPath(entry.key.subarray(hash.length))
  }

  holds(path: Key, node: Bytes): boolean {
    return this.table.get(entryKey(path, node)) !== undefined
  }

  /** With no nodes given, switches the index off. */
  rebuild(nodes: Iterable<[path: Key, node: Bytes]> | undefined): void {
    deleteRange(this.table, {})
    if (!nodes) return
    this.table.put(ENABLED, EMPTY_BYTES)
    for (const [path, node] of nodes) this.table.put(entryKey(path, node), EMPTY_BYTES)
  }

  /** Call it before the nodes themselves are written. */
  update(changed: ReadonlyMap<Key, Bytes>, current: (path: Key) => Bytes | undefined): void {
    if (!this.enabled) return
    const added = new SortedWrites(this.table)
    for (const [path, node] of changed) {
      const replaced = current(path)
      if (replaced) this.table.delete(entryKey(path, replaced))
      if (node.length > 0) added.put(keyOf(entryKey(path, node)), EMPTY_BYTES)
    }
    added.flush()
  }
}
