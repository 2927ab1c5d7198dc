import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import type * as Lmdb from 'lmdb'
import type { Bytes } from '../primitives/bytes.ts'
import { assert, codeOf } from '../runtime/errors.ts'
import type { Entry, FiledDatabase, Folder, Range, Table, TableSize } from './database.ts'
import { BAD_TRANSACTION, failure } from './failure.ts'
import { dataFileIn, MAX_READERS, prepareFiles } from './files.ts'
import { DiskFolder } from './folder.ts'
import { checkPages } from './pages.ts'

export interface LmdbOptions {
  readonly readOnly?: boolean | undefined
  /** Address space to reserve at first. It grows when needed, but each growth maps the file again. */
  readonly mapBytes?: number | undefined
  /** For tables that are written in key order: a put past a table's end leaves the page before it full. */
  readonly appends?: boolean | undefined
}

type RawTable = Lmdb.Database<Bytes, Bytes>

/** What the library has, and leaves out of its types. It ends a read view when the event loop turns. */
interface ReadViews {
  ensureReadTxn(): void
  /** Called with `begin-transaction` on whichever table starts the next. */
  emit(event: string): unknown
}

type TreeStats = Record<
  'entryCount' | 'pageSize' | 'treeBranchPageCount' | 'treeLeafPageCount' | 'overflowPages',
  number
>

const MAX_TABLES = 64
/** A few milliseconds of reading: all of a small database, and the tops of a large one's trees. */
const PAGES_CHECKED_AT_OPEN = 512
export const BINARY = { encoding: 'binary', keyEncoding: 'binary' } as const

/** A commit is on disk when it returns, so whatever we announce survives a power cut. */
const DURABLE = { overlappingSync: false, noSync: false, noMetaSync: false, useWritemap: false } as const

/**
 * lmdb-js goes over all the free pages that it has loaded in every commit. With its default of 50,000, even a small commit
 * takes a quarter of a second once large ones have freed that many.
 */
const FEW_FREE_PAGES = { maxFreeSpaceToLoad: 2000 } as const

/** The environment in the folder `path`, with none of this file's wrapping. */
export function openEnvironment(path: string, { readOnly = false, mapBytes }: LmdbOptions = {}): Lmdb.RootDatabase {
  // The package is one bundled file as CommonJS, which loads several times faster than its modules.
  const lmdb: typeof Lmdb = createRequire(import.meta.url)('lmdb')
  const options = {
    ...DURABLE,
    ...FEW_FREE_PAGES,
    // Reads are scattered, and with read-ahead each cold one would pull in hundreds of KiB.
    noReadAhead: true,
    readOnly,
    noSubdir: false,
    maxDbs: MAX_TABLES,
    maxReaders: MAX_READERS,
  }
  try {
    if (readOnly) {
      // The library would make the folder even for a reader.
      if (!existsSync(dataFileIn(path))) throw new Error('there is none')
    } else {
      prepareFiles(path, (temporary) => void lmdb.open({ ...options, path: temporary }).close())
      checkPages(dataFileIn(path), PAGES_CHECKED_AT_OPEN)
    }
    return lmdb.open({ ...options, path, ...(mapBytes ? { mapSize: mapBytes } : {}) })
  } catch (error) {
    throw failure('open', path, error)
  }
}

export function sizeOf(table: RawTable): TableSize {
  const stats = table.getStats() as TreeStats
  const pages = stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages
  return { entries: stats.entryCount, bytes: pages * stats.pageSize }
}

class LmdbTable implements Table {
  private readonly raw: RawTable
  private readonly owner: LmdbDatabase

  constructor(raw: RawTable, owner: LmdbDatabase) {
    this.raw = raw
    this.owner = owner
  }

  get(key: Bytes): Bytes | undefined {
    try {
      // This view is valid only until the next read. Copying into Node's pool is far cheaper than `getBinary`.
      const view = this.raw.getBinaryFast(key)
      if (!view) return undefined
      const value = Buffer.allocUnsafe(view.length)
      value.set(new Uint8Array(view.buffer, view.byteOffset, view.length))
      return value
    } catch (error) {
      throw failure('read', this.owner.path, error)
    }
  }

  *range({ start, end, reverse, limit }: Range = {}): Iterable<Entry> {
    // The library treats an absent bound and an undefined one differently; undefined is the open one.
    const options = { start, end, reverse, limit } as Lmdb.RangeOptions
    try {
      yield* this.raw.getRange(options)
    } catch (error) {
      throw failure('read', this.owner.path, error)
    }
  }

  put(key: Bytes, value: Bytes): void {
    assert(this.owner.writing, 'tables are written inside Database.write')
    try {
      // The library's types leave out that it says whether the key was past the end.
      const isAppended: unknown = this.owner.appends && this.raw.putSync(key, value, { append: true })
      if (!isAppended) this.raw.putSync(key, value)
    } catch (error) {
      throw failure('write', this.owner.path, error)
    }
  }

  delete(key: Bytes): void {
    assert(this.owner.writing, 'tables are written inside Database.write')
    try {
      this.raw.removeSync(key)
    } catch (error) {
      throw failure('write', this.owner.path, error)
    }
  }

  size(): TableSize {
    return sizeOf(this.raw)
  }
}

class LmdbDatabase implements FiledDatabase {
  readonly path: string
  readonly appends: boolean
  writing = false
  private readonly root: Lmdb.RootDatabase & ReadViews
  readonly tables = new Map<string, Table>()
  private readonly folders = new Map<string, DiskFolder>()
  private views = 0
  /** How many parts the write in progress has had. Undefined if they are not nested. */
  private nestedParts: number | undefined
  private maxNestedParts = Number.POSITIVE_INFINITY

  constructor(path: string, options: LmdbOptions) {
    this.path = path
    this.appends = options.appends ?? false
    this.root = this.counted(openEnvironment(path, options))
  }

  folder(name: string): Folder {
    const folder = this.folders.get(name) ?? new DiskFolder(this.path, name)
    this.folders.set(name, folder)
    return folder
  }

  view(): number {
    try {
      if (!this.writing) this.root.ensureReadTxn()
      return this.views
    } catch (error) {
      throw failure('read', this.path, error)
    }
  }

  table(name: string): Table {
    let table = this.tables.get(name)
    if (table) return table
    // LMDB closes a table's handle if the transaction that opened it is rolled back.
    assert(!this.writing, 'tables are opened outside Database.write')
    try {
      const raw: RawTable | undefined = this.root.openDB({ name, ...BINARY })
      if (!raw) throw new Error(`it has no table "${name}"`)
      table = new LmdbTable(this.counted(raw), this)
    } catch (error) {
      throw failure('open', this.path, error)
    }
    this.tables.set(name, table)
    return table
  }

  write<T>(work: () => T): T {
    assert(!this.writing, 'writes do not nest')
    let result: T | undefined
    let inWork = false
    this.writing = true
    this.views++
    try {
      // The read view of a process that was killed would stop pages from being reused, and nothing else ends it.
      this.root.readerCheck()
      // The callback returns nothing, because the library would hold the transaction open for a promise.
      this.root.transactionSync(() => {
        inWork = true
        result = work()
        inWork = false
      })
      return result as T
    } catch (error) {
      throw inWork ? error : failure('write', this.path, error)
    } finally {
      this.writing = false
      this.refresh()
    }
  }

  // LMDB keeps changed pages in a sorted array, and shifts all of it for each page that it reuses. A nested transaction
  // has a short array of its own, which is merged in one pass.
  writeMany<T>(work: () => T): T {
    this.nestedParts = 0
    try {
      return this.write(work)
    } catch (error) {
      if (codeOf(error) !== BAD_TRANSACTION && codeOf((error as Error).cause) !== BAD_TRANSACTION) throw error
      // It ran out of room for changed pages, and only an outermost transaction can make more.
      this.maxNestedParts = 0.75 * this.nestedParts
    } finally {
      this.nestedParts = undefined
    }
    return this.write(work)
  }

  part(work: () => void): void {
    if (this.nestedParts === undefined || this.nestedParts++ >= this.maxNestedParts) work()
    else this.root.transactionSync(() => void work())
  }

  refresh(): void {
    this.root.resetReadTxn()
  }

  checkStructure(): void {
    checkPages(dataFileIn(this.path))
  }

  close(): Promise<void> {
    for (const folder of this.folders.values()) folder.close()
    return this.root.close()
  }

  private counted<Raw extends object>(raw: Raw): Raw & ReadViews {
    const watched = raw as Raw & ReadViews
    watched.emit = (event) => event === 'begin-transaction' && !this.writing && this.views++
    return watched
  }
}

/** Opens the LMDB environment in the folder `path`, making it if need be. */
export function openLmdb(path: string, options: LmdbOptions = {}): FiledDatabase {
  return new LmdbDatabase(path, options)
}
