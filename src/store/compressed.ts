import { compressSync, uncompressSync } from 'snappy'
import type { Bytes } from '../primitives/bytes.ts'
import { damaged, type Table } from './database.ts'

export type CompressedTable = Omit<Table, 'range' | 'size'>

// Without a copy the results are freed only when the event loop turns, which a long import does not let it.
const COPY = { copyOutputData: true }

/** A view of a table that keeps its values in Snappy's raw format. */
export function compressed(table: Table): CompressedTable {
  return {
    get(key) {
      const stored = table.get(key)
      try {
        return stored && (uncompressSync(stored, { ...COPY, asBuffer: true }) as Bytes)
      } catch (cause) {
        throw damaged('a stored value does not decompress', cause)
      }
    },
    put: (key, value) => table.put(key, compressSync(value, COPY)),
    delete: (key) => table.delete(key),
  }
}
