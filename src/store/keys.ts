import type { Bytes } from '../primitives/bytes.ts'
import type { Range, Table } from './database.ts'

/** Six bytes count more blocks than any chain will have. */
export const NUMBER_BYTES = 6
export const MAX_NUMBER = 2 ** (8 * NUMBER_BYTES) - 1

/** A key or value that sorts as the number does, optionally followed by more bytes. */
export function encodeNumber(number: number, suffix?: Bytes): Bytes {
  const key = Buffer.allocUnsafe(NUMBER_BYTES + (suffix?.length ?? 0))
  key.writeUIntBE(number, 0, NUMBER_BYTES)
  if (suffix) key.set(suffix, NUMBER_BYTES)
  return key
}

export function decodeNumber(bytes: Bytes, offset = 0): number {
  return bytes.readUIntBE(offset, NUMBER_BYTES)
}

/** Every key that starts with the prefix. */
export function prefixRange(prefix: Bytes): Range {
  const last = prefix.findLastIndex((byte) => byte !== 0xff)
  if (last < 0) return { start: prefix }
  const end = Buffer.from(prefix.subarray(0, last + 1))
  end[last] = (end[last] as number) + 1
  return { start: prefix, end }
}

/** Keeps the list of keys that wait to be deleted small. */
const DELETE_STEP = 10_000

export function deleteRange(table: Table, range: Range): void {
  for (;;) {
    const keys = Array.from(table.range({ ...range, limit: DELETE_STEP }), ({ key }) => key)
    for (const key of keys) table.delete(key)
    if (keys.length < DELETE_STEP) return
  }
}
