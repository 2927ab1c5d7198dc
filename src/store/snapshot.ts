import type { Bytes } from '../primitives/bytes.ts'
import { type Database, damaged, type Table } from './database.ts'
import { BINARY, openEnvironment, sizeOf } from './lmdb.ts'

/** An LMDB environment as it was at one moment, whoever writes it meanwhile. Its ranges may stay open across an `await`. */
export interface Snapshot extends Pick<Database, 'path' | 'table' | 'tables' | 'close'> {}

function refuseWrite(): never {
  throw new TypeError('a snapshot is only read')
}

export function openSnapshot(path: string): Snapshot {
  const root = openEnvironment(path, { readOnly: true })
  // A transaction sees only the tables that were opened before it.
  const opened = Array.from(root.getKeys(), String).map((name) => {
    const raw = root.openDB<Bytes, Bytes>({ name, ...BINARY })
    return { name, raw, size: sizeOf(raw) }
  })
  root.resetReadTxn()
  const transaction = root.useReadTransaction()
  const tables = new Map<string, Table>()
  for (const { name, raw, size } of opened) {
    tables.set(name, {
      get: (key) => raw.get(key, { transaction }),
      range: (range) => raw.getRange({ ...range, transaction } as Parameters<typeof raw.getRange>[0]),
      put: refuseWrite,
      delete: refuseWrite,
      size: () => size,
    })
  }
  return {
    path,
    tables,
    table(name) {
      const table = tables.get(name)
      if (!table) throw damaged(`${path} has no table "${name}"`)
      return table
    },
    close() {
      transaction.done()
      return root.close()
    },
  }
}
