// An append-only log in a few files. One thread writes it, and any thread or process reads what is known to be on disk.
import { crc32 } from 'node:zlib'
import type { Bytes } from '../primitives/bytes.ts'
import { assert } from '../runtime/errors.ts'
import { KiB } from '../runtime/units.ts'
import { damaged, type Folder } from './database.ts'
import { decodeNumber, encodeNumber, NUMBER_BYTES } from './keys.ts'

/** Positions count bytes from the first record ever written, across files. A file is named by its first position. */
export interface JournalRecord {
  readonly start: number
  readonly end: number
  /** The short part, which every reader decodes. */
  readonly summary: Bytes
  /** Where the long part starts. It runs to the end, and is read in pieces. */
  readonly bulkStart: number
  readonly bulkChecksum: number
}

/** The lengths of the summary and the bulk, the bulk's checksum, and then a checksum of those and the summary. */
const FRAME_BYTES = 16
/** Most summaries are shorter, so that a record takes one read. */
const FIRST_READ_BYTES = KiB
/** Says how far the journal is flushed, and which file is the last. It is only a hint to a start, so it is not flushed. */
const END_FILE = 'end'
const END_BYTES = 2 * NUMBER_BYTES + 4
/** A read may overlap the write of that file, but hardly so many in a row. */
const END_READS = 8

const nameOf = (start: number): string => start.toString(16).padStart(2 * NUMBER_BYTES, '0')

const checksumOf = (parts: readonly Bytes[], seed = 0): number =>
  parts.reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), seed)

const frameChecksum = (start: number, frame: Bytes, summary: Bytes): number =>
  checksumOf([frame.subarray(0, FRAME_BYTES - 4), summary], start >>> 0)

function recordOf(start: number, frame: Bytes, summary: Bytes): JournalRecord {
  const bulkStart = start + FRAME_BYTES + summary.length
  return { start, end: bulkStart + frame.readUInt32LE(4), summary, bulkStart, bulkChecksum: frame.readUInt32LE(8) }
}

export class Journal {
  private readonly folder: Folder
  /** Oldest first. */
  private files: { readonly start: number; readonly name: string }[] = []
  /** For the writer: where its next record goes, and how far it has flushed. */
  private tail: { end: number; flushed: number } | undefined

  constructor(folder: Folder) {
    this.folder = folder
  }

  /** The size of the file that is being written. */
  get lastFileBytes(): number {
    return this.writer.end - (this.files.at(-1)?.start ?? this.writer.end)
  }

  /** Where the records that are on disk end. 0 if that is not recorded. */
  publishedEnd(): number {
    for (let tries = 0; tries < END_READS; tries++) {
      const bytes = this.folder.read(END_FILE, 0, END_BYTES)
      if (bytes?.length !== END_BYTES) return 0
      if (crc32(bytes.subarray(0, -4)) !== bytes.readUInt32LE(END_BYTES - 4)) continue
      if (decodeNumber(bytes, NUMBER_BYTES) > (this.files.at(-1)?.start ?? -1)) this.listFiles()
      return decodeNumber(bytes)
    }
    return 0
  }

  /** Undefined if it is missing, cut short or garbled. Its file then stays open, and readable even once it is deleted. */
  recordAt(start: number): JournalRecord | undefined {
    const first = this.tryRead(start, FIRST_READ_BYTES)
    if (!first || first.length < FRAME_BYTES) return undefined
    const length = first.readUInt32LE(0)
    const isWhole = FRAME_BYTES + length <= first.length
    if (!isWhole && length > this.bytesFrom(start)) return undefined
    const summary = isWhole
      ? first.subarray(FRAME_BYTES, FRAME_BYTES + length)
      : this.tryRead(start + FRAME_BYTES, length)
    if (!summary || frameChecksum(start, first, summary) !== first.readUInt32LE(12)) return undefined
    return recordOf(start, first, summary)
  }

  /** A piece of a record's bulk, unchecked. */
  read(position: number, length: number): Bytes {
    const bytes = this.tryRead(position, length)
    if (bytes?.length !== length) throw damaged(`its journal is cut short before byte ${position + length}`)
    return bytes
  }

  checkedBulk(record: JournalRecord): Bytes {
    const bulk = this.read(record.bulkStart, record.end - record.bulkStart)
    if (checksumOf([bulk]) !== record.bulkChecksum) throw damaged(`the journal's record at ${record.start} is garbled`)
    return bulk
  }

  /** Lets go of the files that end before a position. With `deletes`, for all readers that have not opened them. */
  forgetBefore(position: number, { deletes = false } = {}): void {
    if (deletes) this.listFiles()
    while ((this.files[1]?.start ?? Number.POSITIVE_INFINITY) <= position) {
      const { name } = this.files.shift() as { name: string }
      if (deletes) this.folder.remove(name)
      else this.folder.release(name)
    }
  }

  /**
   * Makes this the writer. A crash may have left whole records that were not published, and then a torn one. The first
   * may have been reported, so they stay.
   * @param start where the records that are still needed begin
   * @param known a position that it is known to have reached. Undefined if it may never have been started
   */
  recover(start: number, known?: number): void {
    const published = this.publishedEnd()
    this.listFiles()
    let end = Math.max(start, published)
    for (let record = this.recordAt(end); record && this.isWhole(record); record = this.recordAt(end)) end = record.end
    if ((this.bytesFrom(end) < 0 && (end > start || known !== undefined)) || end < (known ?? 0))
      throw damaged(`its journal is cut short before byte ${Math.max(end, known ?? 0)}`)
    if (this.files.some((file) => file.start > end)) throw damaged(`the journal's record at ${end} is garbled`)
    this.tail = { end, flushed: end }
    if (this.bytesFrom(end) > 0) this.rollBack()
    if (this.bytesFrom(end) < 0) this.startFile()
    else if (end !== published) this.publish()
  }

  /** Visible only to this object until `commit`. */
  append(summary: Bytes, bulk: readonly Bytes[]): JournalRecord {
    const { writer, lastFile } = this
    const frame = Buffer.allocUnsafe(FRAME_BYTES)
    frame.writeUInt32LE(summary.length, 0)
    frame.writeUInt32LE(
      bulk.reduce((sum, part) => sum + part.length, 0),
      4,
    )
    frame.writeUInt32LE(checksumOf(bulk), 8)
    frame.writeUInt32LE(frameChecksum(writer.end, frame, summary), 12)
    const record = recordOf(writer.end, frame, summary)
    this.folder.write(lastFile.name, record.start - lastFile.start, [frame, summary, ...bulk])
    writer.end = record.end
    return record
  }

  commit(): void {
    if (this.writer.end !== this.writer.flushed) this.publish()
  }

  rollBack(): void {
    const { writer, lastFile } = this
    writer.end = writer.flushed
    this.folder.truncate(lastFile.name, writer.end - lastFile.start)
  }

  /** Between commits. It lets the records so far be deleted apart from later ones. */
  startFile(): void {
    const { end, flushed } = this.writer
    assert(end === flushed, 'a file of the journal starts between commits')
    if (this.files.at(-1)?.start !== end) {
      this.folder.write(nameOf(end), 0, [])
      this.files.push({ start: end, name: nameOf(end) })
    }
    // The writer reads its own records too, perhaps after a flush has deleted their file.
    this.folder.read(nameOf(end), 0, 0)
    this.publish()
  }

  private publish(): void {
    const { writer, lastFile } = this
    this.folder.flush(lastFile.name)
    const bytes = encodeNumber(writer.end, encodeNumber(lastFile.start, Buffer.alloc(4)))
    bytes.writeUInt32LE(crc32(bytes.subarray(0, -4)), END_BYTES - 4)
    this.folder.write(END_FILE, 0, [bytes])
    writer.flushed = writer.end
  }

  private get writer(): NonNullable<Journal['tail']> {
    assert(this.tail, 'only a journal that was recovered is written')
    return this.tail
  }

  private get lastFile(): Journal['files'][number] {
    const file = this.files.at(-1)
    assert(file, 'a journal that is written has a file')
    return file
  }

  private listFiles(): void {
    const names = this.folder.names().filter((name) => /^[0-9a-f]{12}$/.test(name))
    // One that has been deleted is still open, for a reader that has not yet seen the flush.
    const all = new Set([...this.files.map(({ name }) => name), ...names])
    this.files = [...all].sort().map((name) => ({ start: Number.parseInt(name, 16), name }))
  }

  private fileAt(position: number): Journal['files'][number] | undefined {
    return this.files.findLast(({ start }) => start <= position)
  }

  private tryRead(position: number, length: number): Bytes | undefined {
    const file = this.fileAt(position)
    return file && this.folder.read(file.name, position - file.start, length)
  }

  /** To the end of the position's file. Negative if that ends before it. */
  private bytesFrom(position: number): number {
    const file = this.fileAt(position)
    return file ? file.start + this.folder.size(file.name) - position : -1
  }

  private isWhole({ bulkStart, end, bulkChecksum }: JournalRecord): boolean {
    return (
      this.bytesFrom(bulkStart - 1) > end - bulkStart &&
      checksumOf([this.read(bulkStart, end - bulkStart)]) === bulkChecksum
    )
  }
}
