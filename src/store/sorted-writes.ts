import type { Bytes, Key } from '../primitives/bytes.ts'
import type { FiledDatabase, Table } from './database.ts'
import { passingKey } from './passing-key.ts'

/** A rough cost of one `Map` entry with its key and a small buffer, for bounding memory. */
export const ENTRY_OVERHEAD_BYTES = 250
/** Few enough that a part's list of changed pages stays short. */
const EDITS_PER_PART = 4096

/** Holds back edits with scattered keys, because a B-tree takes them several times faster in order. */
export class SortedWrites {
  private readonly database: FiledDatabase
  private readonly table: Table
  private pending: { readonly key: Key; readonly value: Bytes | undefined }[] = []

  constructor(database: FiledDatabase, table: Table) {
    this.database = database
    this.table = table
  }

  put(key: Key, value: Bytes): void {
    this.pending.push({ key, value })
  }

  delete(key: Key): void {
    this.pending.push({ key, value: undefined })
  }

  flush(): void {
    const { pending, table } = this
    this.pending = []
    // The sort is stable, so the last edit of a key wins.
    pending.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0))
    for (let start = 0; start < pending.length; start += EDITS_PER_PART) {
      this.database.part(() => {
        for (const { key, value } of pending.slice(start, start + EDITS_PER_PART)) {
          if (value) table.put(passingKey(key), value)
          else table.delete(passingKey(key))
        }
      })
    }
  }
}
