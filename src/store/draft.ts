import type { Bytes } from '../primitives/bytes.ts'
import { assert } from '../runtime/errors.ts'
import { type Database, type Entry, type Range, StorageError, type Table, type TableSize } from './database.ts'
import { EditLog, forEachEdit, splitEdits } from './edit-log.ts'

/** The records of each table's `EditLog`, by its name. */
export type DraftWrites = ReadonlyMap<string, Bytes>

/** Each part costs a pass over the pages changed before it, and its own cost grows with the square of its size. */
const EDITS_PER_PART = 2000

class DraftTable implements Table {
  earlier = new EditLog()
  edits = new EditLog()
  private readonly base: Table
  private readonly charge: (bytes: number) => void

  constructor(base: Table, charge: (bytes: number) => void) {
    this.base = base
    this.charge = charge
  }

  get(key: Bytes): Bytes | undefined {
    const edited = this.edited(key)
    return edited === undefined ? this.base.get(key) : (edited ?? undefined)
  }

  *range({ limit = Number.POSITIVE_INFINITY, ...bounds }: Range = {}): Iterable<Entry> {
    let left = limit
    if (left === 0) return
    for (const { key, value } of this.merged(bounds)) {
      if (!value) continue
      yield { key, value }
      if (--left === 0) return
    }
  }

  put(key: Bytes, value: Bytes): void {
    this.charge(key.length + value.length)
    this.edits.add(key, value)
  }

  delete(key: Bytes): void {
    this.charge(key.length)
    this.edits.add(key, null)
  }

  size(): TableSize {
    throw new StorageError('DRAFT_FAILED', 'a draft does not know its size')
  }

  private edited(key: Bytes): Bytes | null | undefined {
    const value = this.edits.find(key)
    return value === undefined ? this.earlier.find(key) : value
  }

  /** It goes through every edit, and counts against the draft's limit for that: import seldom scans a table. */
  private *merged(bounds: Range): Iterable<{ key: Bytes; value: Bytes | null | undefined }> {
    const { start, end, reverse } = bounds
    const order = (a: Bytes, b: Bytes): number => (reverse ? b.compare(a) : a.compare(b))
    const waiting: Bytes[] = []
    for (const { records } of [this.earlier, this.edits]) {
      this.charge(records.length)
      forEachEdit(records, (key) => {
        if ((!start || order(key, start) >= 0) && (!end || order(key, end) < 0)) waiting.push(key)
      })
    }
    // The last comes first, so that each is taken off the end.
    waiting.sort((a, b) => order(b, a))
    const next = (): { key: Bytes; value: Bytes | null | undefined } => {
      const key = waiting.pop() as Bytes
      while (waiting.at(-1)?.equals(key)) waiting.pop()
      return { key, value: this.edited(key) }
    }
    for (const entry of this.base.range(bounds)) {
      while (waiting.length > 0 && order(waiting.at(-1) as Bytes, entry.key) < 0) yield next()
      yield waiting.at(-1)?.equals(entry.key) ? next() : entry
    }
    while (waiting.length > 0) yield next()
  }
}

/**
 * Takes writes in memory, over a database that it only reads, so that another thread can commit them. A draft that
 * outgrows its limit, or in which a write throws, is spoiled as a whole.
 */
export class DraftDatabase implements Database {
  readonly path: string
  readonly tables = new Map<string, DraftTable>()
  private readonly base: Database
  private readonly maxBytes: number
  private bytes = 0
  private state: 'spoiled' | 'open' | 'finished' = 'spoiled'

  constructor(base: Database, maxBytes: number) {
    this.path = base.path
    this.base = base
    this.maxBytes = maxBytes
  }

  /** With `followsLast`, reads see the draft before this one, whether or not it is committed yet. */
  begin(followsLast: boolean): void {
    assert(!followsLast || this.state === 'finished', 'a draft follows only one that was finished')
    for (const table of this.tables.values()) {
      table.earlier = followsLast ? table.edits : new EditLog()
      table.edits = new EditLog()
    }
    this.bytes = 0
    this.state = 'open'
  }

  finish(): DraftWrites {
    this.throwIfSpoiled()
    this.state = 'finished'
    return new Map(Array.from(this.tables, ([name, { edits }]) => [name, edits.records]))
  }

  table(name: string): Table {
    const table = this.tables.get(name) ?? new DraftTable(this.base.table(name), (bytes) => this.charge(bytes))
    this.tables.set(name, table)
    return table
  }

  write<T>(work: () => T): T {
    this.throwIfSpoiled()
    try {
      return work()
    } catch (error) {
      this.state = 'spoiled'
      throw error
    }
  }

  writeInParts(parts: readonly (() => void)[]): void {
    for (const part of parts) this.write(part)
  }

  refresh(): void {
    this.base.refresh()
  }

  checkStructure(): void {
    this.base.checkStructure()
  }

  close(): Promise<void> {
    return this.base.close()
  }

  private charge(bytes: number): void {
    this.bytes += bytes
    if (this.bytes > this.maxBytes) throw new StorageError('DRAFT_FAILED', 'the draft has outgrown its limit')
  }

  private throwIfSpoiled(): void {
    if (this.state !== 'open') throw new StorageError('DRAFT_FAILED', 'the draft is spoiled')
  }
}

/** One commit. */
export function applyDraft(database: Database, writes: DraftWrites): void {
  const parts = [...writes].flatMap(([name, records]) => {
    const table = database.table(name)
    const apply = (key: Bytes, value: Bytes | null): void => (value ? table.put(key, value) : table.delete(key))
    return splitEdits(records, EDITS_PER_PART).map((some) => () => forEachEdit(some, apply))
  })
  database.writeInParts(parts)
}
