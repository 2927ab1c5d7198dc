import { Buffer } from 'node:buffer'
import { randomInt } from 'node:crypto'
import type { Bytes } from '../primitives/bytes.ts'

/** A record is the key's length in two bytes, the value's in four, the key and the value. */
const HEADER_BYTES = 6
const DELETED = -1
const FIRST_BYTES = 1024
const FIRST_BUCKETS = 16
/** Keeps anyone from making keys that share a bucket. No result depends on it. */
const SEED = randomInt(2 ** 31)

/** FNV-1a, with its high bits folded into the low ones that pick a bucket. */
function hashOf(bytes: Bytes, start: number, end: number): number {
  let hash = SEED
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ (bytes[at] as number), 0x01000193)
  return hash ^ (hash >>> 15)
}

const keyEnd = (records: Bytes, record: number): number => record + HEADER_BYTES + records.readUInt16LE(record)

function valueAt(records: Bytes, record: number): Bytes | null {
  const length = records.readInt32LE(record + 2)
  const start = keyEnd(records, record)
  return length === DELETED ? null : records.subarray(start, start + length)
}

/** Visits records in the order in which they were added. A null value is a deletion. */
export function forEachEdit(records: Bytes, visit: (key: Bytes, value: Bytes | null) => void): void {
  for (let record = 0; record < records.length; ) {
    const [end, value] = [keyEnd(records, record), valueAt(records, record)]
    visit(records.subarray(record + HEADER_BYTES, end), value)
    record = end + (value?.length ?? 0)
  }
}

/** Consecutive runs of at most `count` records. */
export function splitEdits(records: Bytes, count: number): Bytes[] {
  const runs: Bytes[] = []
  for (let start = 0, end = 0; start < records.length; start = end) {
    for (let taken = 0; taken < count && end < records.length; taken++)
      end = keyEnd(records, end) + Math.max(0, records.readInt32LE(end + 2))
    runs.push(records.subarray(start, end))
  }
  return runs
}

/**
 * A table's puts and deletions in one buffer, ready to cross threads, with an index to read them back. A `Map` would
 * need a string and an object for each, which costs more than the database's own write.
 */
export class EditLog {
  private buffer = Buffer.allocUnsafeSlow(FIRST_BYTES)
  private length = 0
  /** Open addressing. A bucket holds one more than the offset of its key's latest record, or zero. */
  private buckets = new Int32Array(FIRST_BUCKETS)
  private keyCount = 0

  get records(): Bytes {
    return this.buffer.subarray(0, this.length)
  }

  /** Null if the key was deleted, and undefined if it was not touched. */
  find(key: Bytes): Bytes | null | undefined {
    const entry = this.keyCount === 0 ? 0 : (this.buckets[this.bucketOf(key, 0, key.length)] as number)
    return entry === 0 ? undefined : valueAt(this.buffer, entry - 1)
  }

  add(key: Bytes, value: Bytes | null): void {
    const record = this.length
    this.length += HEADER_BYTES + key.length + (value?.length ?? 0)
    if (this.length > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * this.length)
    this.buffer.writeUInt16LE(key.length, record)
    this.buffer.writeInt32LE(value ? value.length : DELETED, record + 2)
    this.buffer.set(key, record + HEADER_BYTES)
    if (value) this.buffer.set(value, record + HEADER_BYTES + key.length)

    const bucket = this.bucketOf(key, 0, key.length)
    if (this.buckets[bucket] === 0) this.keyCount++
    this.buckets[bucket] = record + 1
    if (2 * this.keyCount > this.buckets.length) this.growIndex()
  }

  /** Where the key is, or the empty bucket where it would go. */
  private bucketOf(bytes: Bytes, start: number, end: number): number {
    const mask = this.buckets.length - 1
    for (let bucket = hashOf(bytes, start, end) & mask; ; bucket = (bucket + 1) & mask) {
      const entry = this.buckets[bucket] as number
      if (entry === 0 || this.hasKey(entry - 1, bytes, start, end)) return bucket
    }
  }

  private hasKey(record: number, bytes: Bytes, start: number, end: number): boolean {
    const { buffer } = this
    let at = keyEnd(buffer, record)
    if (at - record - HEADER_BYTES !== end - start) return false
    // From the end, since keys often share their beginnings.
    for (let other = end; other > start; ) if (buffer[--at] !== bytes[--other]) return false
    return true
  }

  private growIndex(): void {
    const entries = this.buckets
    this.buckets = new Int32Array(8 * entries.length)
    for (const entry of entries) {
      if (entry === 0) continue
      this.buckets[this.bucketOf(this.buffer, entry - 1 + HEADER_BYTES, keyEnd(this.buffer, entry - 1))] = entry
    }
  }
}
