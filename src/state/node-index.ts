import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import type { FiledDatabase, Table } from '../store/database.ts'
import { deleteRange, prefixRange } from '../store/keys.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import type { Path } from '../trie/node.ts'
import type { OwnedMap } from './owned-map.ts'
import { type NodeLocation, packPath, unpackPath } from './packed-path.ts'
import type { StateSource } from './source.ts'
import { walkState } from './walk.ts'

/** Shorter than any entry's key. */
const ENABLED = Buffer.of(0)

const entryKey = (owner: Key, path: Path, node: Bytes): Bytes => Buffer.concat([keccak256(node), packPath(owner, path)])

/** The paths of the state tables' trie nodes, by hash. One node can stand at many paths, so the path is part of the key. */
export class NodeIndex {
  private readonly database: FiledDatabase
  private readonly table: Table

  constructor(database: FiledDatabase) {
    this.database = database
    this.table = database.table('nodeIndex')
  }

  get enabled(): boolean {
    return this.table.get(ENABLED) !== undefined
  }

  locate(hash: Hash): NodeLocation | undefined {
    const [entry] = this.table.range({ ...prefixRange(hash), limit: 1 })
    return entry && unpackPath(entry.key.subarray(hash.length))
  }

  holds(owner: Key, path: Path, node: Bytes): boolean {
    return this.table.get(entryKey(owner, path, node)) !== undefined
  }

  /** With no state given, switches the index off. */
  rebuild(state: Pick<StateSource, 'node'> | undefined, root: Hash): void {
    deleteRange(this.table, {})
    if (!state) return
    this.table.put(ENABLED, EMPTY_BYTES)
    walkState(state, root, ({ owner, path, encoding }) => {
      if (encoding) this.table.put(entryKey(owner, path, encoding), EMPTY_BYTES)
    })
  }

  /** Call it before the nodes themselves are written. */
  update(changed: OwnedMap<Bytes>, current: Pick<StateSource, 'node'>): void {
    if (!this.enabled) return
    const writes = new SortedWrites(this.database, this.table)
    changed.visit((owner, path, node) => {
      const replaced = current.node(owner, path)
      if (replaced) writes.delete(keyOf(entryKey(owner, path, replaced)))
      if (node.length > 0) writes.put(keyOf(entryKey(owner, path, node)), EMPTY_BYTES)
    })
    writes.flush()
  }
}
