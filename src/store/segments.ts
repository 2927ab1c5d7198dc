import type { Bytes } from '../primitives/bytes.ts'
import type { Folder, TableSize } from './database.ts'

/** Block numbers to a file. Block 0 has one to itself, which is never dropped. */
export const SEGMENT_BLOCKS = 1024

interface Span {
  readonly from: number
  to: number
}

const nameFor = (number: number): string => String(Math.ceil(number / SEGMENT_BLOCKS)).padStart(8, '0')

/**
 * Append-only files of data that belongs to blocks, each for a range of numbers, so that old ones can be dropped whole.
 * They hold no index: a table keeps each offset. Append only inside a write of that table, whose lock covers them too.
 */
export class Segments {
  private readonly folder: Folder
  /** What the write in progress has added to each file. */
  private readonly appended = new Map<string, Span>()
  /** What writes that failed have left at the ends of files. */
  private readonly wasted = new Map<string, Span>()

  constructor(folder: Folder) {
    this.folder = folder
  }

  /** Gives the offset of the first part. */
  append(number: number, parts: readonly Bytes[]): number {
    const name = nameFor(number)
    let span = this.appended.get(name)
    if (!span) {
      const [size, failed] = [this.folder.size(name), this.wasted.get(name)]
      this.wasted.delete(name)
      // So that a commit which fails again and again does not fill the disk.
      const from = failed?.to === size ? failed.from : size
      if (from < size) this.folder.truncate(name, from)
      span = { from, to: from }
      this.appended.set(name, span)
    }
    const offset = span.to
    this.folder.write(name, offset, parts)
    span.to = parts.reduce((sum, part) => sum + part.length, offset)
    return offset
  }

  /** Undefined if the file has been dropped. */
  read(number: number, offset: number, length: number): Bytes | undefined {
    return this.folder.read(nameFor(number), offset, length)
  }

  /** For a read that failed its checksum: another thread may have dropped the file and started it again. */
  reopen(number: number): void {
    this.folder.release(nameFor(number))
  }

  /**
   * Before the table's commit. Call what it gives if that commit fails: the lock is gone by then, so it is the next write
   * that takes back the room.
   */
  flush(): () => void {
    const spans = [...this.appended]
    for (const [name] of spans) this.folder.flush(name)
    this.endWrite()
    return () => {
      for (const [name, span] of spans) this.wasted.set(name, span)
    }
  }

  /** Instead of `flush`. */
  rollBack(): void {
    try {
      for (const [name, { from }] of this.appended) this.folder.truncate(name, from)
    } finally {
      this.endWrite()
    }
  }

  /** Deletes the files that have only blocks from 1 to just below this number. */
  dropBelow(number: number): void {
    const kept = Math.ceil(number / SEGMENT_BLOCKS)
    for (const name of this.folder.names()) if (Number(name) > 0 && Number(name) < kept) this.folder.remove(name)
  }

  size(): TableSize {
    const names = this.folder.names()
    return { entries: names.length, bytes: names.reduce((sum, name) => sum + this.folder.size(name), 0) }
  }

  private endWrite(): void {
    for (const name of this.appended.keys()) this.folder.release(name)
    this.appended.clear()
  }
}
