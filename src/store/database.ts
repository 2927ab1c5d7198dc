import type { Bytes } from '../primitives/bytes.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'

/** The disk or the database failed. Never the fault of a block or a peer. */
export class StorageError extends KeelsonError {}

/** Holds for one from another thread too, which has lost its class. */
export function isStorageError(error: unknown): boolean {
  return ['DAMAGED', 'DISK_FULL', 'OPEN_FAILED', 'READ_FAILED', 'WRITE_FAILED'].includes(String(codeOf(error)))
}

export function damaged(what: string, cause?: unknown): StorageError {
  return new StorageError(
    'DAMAGED',
    `the database is damaged: ${what}; restore a backup, or sync a new data directory`,
    { cause },
  )
}

/** For an error from decoding our own records. Callers take bad RLP for the fault of the block or the peer in hand. */
export function asDamage(error: unknown, record: string): unknown {
  const isDamage = error instanceof DecodeError || codeOf(error) === 'MISSING_TRIE_NODE'
  return isDamage ? damaged(`${record} is wrong: ${messageOf(error)}`, error) : error
}

export interface Range {
  /** The first key, inclusive. In reverse it is the highest. */
  readonly start?: Bytes | undefined
  /** Where to stop, exclusive. */
  readonly end?: Bytes | undefined
  readonly reverse?: boolean | undefined
  readonly limit?: number | undefined
}

export interface Entry {
  readonly key: Bytes
  readonly value: Bytes
}

export interface TableSize {
  readonly entries: number
  readonly bytes: number
}

/** Ordered keys of 1 to 511 bytes. Writes are allowed only inside `Database.write`. No call keeps its key. */
export interface Table {
  get(key: Bytes): Bytes | undefined
  /** Finish or abandon the iteration before writing to the table or awaiting anything. */
  range(range?: Range): Iterable<Entry>
  put(key: Bytes, value: Bytes): void
  delete(key: Bytes): void
  size(): TableSize
}

/** Plain files beside the tables. They have no transactions: their users order the writes. */
export interface Folder {
  names(): string[]
  /** 0 for a file that is absent. */
  size(name: string): number
  /** Shorter if the file ends first, and undefined if it is absent. The file stays open for the next read. */
  read(name: string, position: number, length: number): Bytes | undefined
  /** Makes the file if need be. */
  write(name: string, position: number, parts: readonly Bytes[]): void
  truncate(name: string, size: number): void
  /** Makes the file and its name survive a power cut. */
  flush(name: string): void
  remove(name: string): void
  /** Closes the file, if it is open. */
  release(name: string): void
}

/** Reads made with no `await` between them see one consistent state. */
export interface Database {
  /** Its folder, for messages. */
  readonly path: string
  table(name: string): Table
  /** The tables opened so far, by name. */
  readonly tables: ReadonlyMap<string, Table>
  /** One atomic, durable commit. Reads inside it see its writes. If `work` throws, nothing is written. */
  write<T>(work: () => T): T
  /** @deprecated Nothing calls it. A program's own database may still have it. */
  writeInParts?(parts: readonly (() => void)[]): void
  /** Lets go of the current read view, so that the next read sees what other threads and processes committed. */
  refresh(): void
  /** Reads all of its pages, but not what they hold. Throws `DAMAGED`. */
  checkStructure(): void
  close(): Promise<void>
}

/** What a chain needs besides. `withTableFolders` makes one of any database. */
export interface FiledDatabase extends Database {
  folder(name: string): Folder
  /** Changes whenever reads may start to see another commit, and as a write starts and ends. */
  view(): number
  /** A `write` of many scattered keys, which `part` makes faster. It may be rolled back and run once more. */
  writeMany<T>(work: () => T): T
  /** Runs a few thousand puts and deletes of the write in progress. */
  part(work: () => void): void
}
