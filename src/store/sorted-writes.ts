import type { Bytes, Key } from '../primitives/bytes.ts'
import type { Table } from './database.ts'
import { passingKey } from './passing-key.ts'

/** A rough cost of one `Map` entry with its key and a small buffer, for bounding memory. */
export const ENTRY_OVERHEAD_BYTES = 250

export function sortedKeys(map: ReadonlyMap<Key, unknown>): Key[] {
  return [...map.keys()].sort()
}

/** Holds back puts with scattered keys, because a B-tree takes them several times faster in order. */
export class SortedWrites {
  private readonly table: Table
  private pending: { readonly key: Key; readonly value: Bytes }[] = []

  constructor(table: Table) {
    this.table = table
  }

  get bytes(): number {
    return this.pending.length * ENTRY_OVERHEAD_BYTES
  }

  put(key: Key, value: Bytes): void {
    this.pending.push({ key, value })
  }

  flush(): void {
    // The sort is stable, so the last put of a key wins.
    this.pending.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0))
    for (const { key, value } of this.pending) this.table.put(passingKey(key), value)
    this.pending = []
  }
}
