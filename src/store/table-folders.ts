import { type Bytes, EMPTY_BYTES } from '../primitives/bytes.ts'
import { KiB } from '../runtime/units.ts'
import { checksummed } from './checksummed.ts'
import type { Database, FiledDatabase, Folder, Table } from './database.ts'
import { decodeNumber, encodeNumber } from './keys.ts'

const PAGE_BYTES = 2 * KiB

/** Files as rows of pages, and a row for each one's size. */
class TableFolder implements Folder {
  private readonly sizes: Table
  private readonly pages: Table
  private readonly change: (work: () => void) => void

  constructor(database: Database, name: string, change: TableFolder['change']) {
    this.sizes = checksummed(database, `${name}/sizes`)
    this.pages = database.table(`${name}/pages`)
    this.change = change
  }

  names(): string[] {
    return Array.from(this.sizes.range(), ({ key }) => key.toString())
  }

  size(name: string): number {
    const size = this.sizes.get(Buffer.from(name))
    return size ? decodeNumber(size) : 0
  }

  read(name: string, position: number, length: number): Bytes | undefined {
    const file = Buffer.from(name)
    const pieces: Bytes[] = []
    for (let at = position, end = position + length; at < end; ) {
      const offset = at % PAGE_BYTES
      const piece = this.pages.get(pageKey(file, at))?.subarray(offset, offset + end - at)
      if (!piece?.length) break
      pieces.push(piece)
      at += piece.length
    }
    if (pieces.length === 0 && !this.sizes.get(file)) return undefined
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces)
  }

  write(name: string, position: number, parts: readonly Bytes[]): void {
    const [file, bytes] = [Buffer.from(name), Buffer.concat(parts)]
    this.change(() => {
      for (let done = 0; done < bytes.length; ) {
        const [key, offset] = [pageKey(file, position + done), (position + done) % PAGE_BYTES]
        const [old, piece] = [this.pages.get(key) ?? EMPTY_BYTES, bytes.subarray(done, done + PAGE_BYTES - offset)]
        const page = Buffer.concat([old], Math.max(old.length, offset + piece.length))
        done += piece.copy(page, offset)
        this.pages.put(key, page)
      }
      this.sizes.put(file, encodeNumber(Math.max(this.size(name), position + bytes.length)))
    })
  }

  truncate(name: string, size: number): void {
    const [file, before] = [Buffer.from(name), this.size(name)]
    if (size >= before) return
    this.change(() => {
      for (let at = size - (size % PAGE_BYTES); at < before; at += PAGE_BYTES) {
        const kept = at < size ? this.pages.get(pageKey(file, at))?.subarray(0, size - at) : undefined
        if (kept) this.pages.put(pageKey(file, at), kept)
        else this.pages.delete(pageKey(file, at))
      }
      this.sizes.put(file, encodeNumber(size))
    })
  }

  remove(name: string): void {
    this.change(() => {
      this.truncate(name, 0)
      this.sizes.delete(Buffer.from(name))
    })
  }

  flush(): void {}

  release(): void {}
}

const pageKey = (file: Bytes, position: number): Bytes => encodeNumber(Math.floor(position / PAGE_BYTES), file)

/** Lets a database that has only tables, such as the one in memory, hold a chain. It must have no other writer. */
export function withTableFolders(database: Database): FiledDatabase {
  let [view, isWriting] = [0, false]
  function inWrite<T>(work: () => T): T {
    isWriting = true
    try {
      return database.write(work)
    } finally {
      isWriting = false
    }
  }
  function write<T>(work: () => T): T {
    view++
    try {
      return inWrite(work)
    } finally {
      view++
    }
  }
  return {
    path: database.path,
    tables: database.tables,
    table: (name) => database.table(name),
    folder: (name) => new TableFolder(database, name, (work) => (isWriting ? work() : inWrite(work))),
    view: () => view,
    write,
    writeMany: write,
    part: (work) => work(),
    refresh: () => database.refresh(),
    checkStructure: () => database.checkStructure(),
    close: () => database.close(),
  }
}
