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
  /** Null deletes. */
  private pending = new Map<Key, Bytes | null>()

  constructor(database: FiledDatabase, table: Table) {
    this.database = database
    this.table = table
  }

  put(key: Key, value: Bytes): void {
    this.pending.set(key, value)
  }

  delete(key: Key): void {
    this.pending.set(key, null)
  }

  flush(): void {
    const { pending, table } = this
    this.pending = new Map()
    const keys = [...pending.keys()].sort()
    for (let start = 0; start < keys.length; start += EDITS_PER_PART) {
      this.database.part(() => {
        for (const key of keys.slice(start, start + EDITS_PER_PART)) {
          const value = pending.get(key)
          if (value) table.put(passingKey(key), value)
          else table.delete(passingKey(key))
        }
      })
    }
  }
}
