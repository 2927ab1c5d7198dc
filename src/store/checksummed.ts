import { crc32 } from 'node:zlib'
import type { Bytes } from '../primitives/bytes.ts'
import { type Database, damaged, type Table } from './database.ts'

const CHECKSUM_BYTES = 4

/** Covers the key too, so that a value under a damaged key is caught. */
function checksumOf(key: Bytes, value: Bytes): number {
  // zlib answers an empty buffer that has no memory with its initial value, not with the running one.
  return value.length > 0 ? crc32(value, crc32(key)) : crc32(key)
}

/** Opens a table whose values each end in a CRC-32, which every read checks. LMDB has no checksums of its own. */
export function checksummed(database: Pick<Database, 'table' | 'path'>, name: string): Table {
  const table = database.table(name)

  function checked(key: Bytes, stored: Bytes): Bytes {
    const value = stored.subarray(0, -CHECKSUM_BYTES)
    if (stored.length >= CHECKSUM_BYTES && stored.readUInt32BE(value.length) === checksumOf(key, value)) return value
    throw damaged(`a record of "${name}" in ${database.path} fails its checksum`)
  }

  return {
    get(key) {
      const stored = table.get(key)
      return stored && checked(key, stored)
    },
    *range(range) {
      for (const { key, value } of table.range(range)) yield { key, value: checked(key, value) }
    },
    put(key, value) {
      const stored = Buffer.allocUnsafe(value.length + CHECKSUM_BYTES)
      stored.set(value)
      stored.writeUInt32BE(checksumOf(key, value), value.length)
      table.put(key, stored)
    },
    delete: (key) => table.delete(key),
    size: () => table.size(),
  }
}
