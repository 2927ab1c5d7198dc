import {
  closeSync,
  constants,
  fdatasyncSync,
  ftruncateSync,
  openSync,
  readdirSync,
  readSync,
  rmSync,
  statSync,
  writevSync,
} from 'node:fs'
import { join } from 'node:path'
import type { Bytes } from '../primitives/bytes.ts'
import { flushFolder, makeFolders } from '../runtime/atomic-file.ts'
import { codeOf } from '../runtime/errors.ts'
import type { Folder } from './database.ts'
import { failure } from './failure.ts'

/** More than a journal has files, so that none of those is closed while a reader still needs it. */
const MAX_OPEN_FILES = 16

function unlessAbsent<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw error
  }
}

export class DiskFolder implements Folder {
  private readonly database: string
  private readonly path: string
  /** Oldest first. */
  private readonly reading = new Map<string, number>()
  private readonly writing = new Map<string, number>()
  private hasUnflushedNames = false

  constructor(database: string, name: string) {
    this.database = database
    this.path = join(database, name)
  }

  names(): string[] {
    return this.attempt('read', () => unlessAbsent(() => readdirSync(this.path)) ?? [])
  }

  size(name: string): number {
    return this.attempt('read', () => statSync(join(this.path, name), { throwIfNoEntry: false })?.size ?? 0)
  }

  read(name: string, position: number, length: number): Bytes | undefined {
    try {
      const file = this.reading.get(name) ?? this.openToRead(name)
      if (file === undefined) return undefined
      const bytes = Buffer.allocUnsafe(length)
      const filled = readSync(file, bytes, 0, length, position)
      return filled === length ? bytes : bytes.subarray(0, filled)
    } catch (error) {
      throw failure('read', this.database, error)
    }
  }

  write(name: string, position: number, parts: readonly Bytes[]): void {
    this.attempt('write', () => {
      const file = this.openToWrite(name)
      const total = parts.reduce((sum, part) => sum + part.length, 0)
      // A write that fills the disk is cut short, and only the next one says why.
      for (let done = writevSync(file, parts, position); done < total; )
        done += writevSync(file, [Buffer.concat(parts).subarray(done)], position + done)
    })
  }

  truncate(name: string, size: number): void {
    this.attempt('write', () => ftruncateSync(this.openToWrite(name), size))
  }

  flush(name: string): void {
    this.attempt('write', () => {
      fdatasyncSync(this.openToWrite(name))
      if (this.hasUnflushedNames) flushFolder(this.path)
      this.hasUnflushedNames = false
    })
  }

  remove(name: string): void {
    this.release(name)
    this.attempt('write', () => rmSync(join(this.path, name), { force: true }))
  }

  release(name: string): void {
    for (const files of [this.reading, this.writing]) {
      const file = files.get(name)
      files.delete(name)
      if (file !== undefined) closeSync(file)
    }
  }

  close(): void {
    for (const name of [...this.reading.keys(), ...this.writing.keys()]) this.release(name)
  }

  private openToRead(name: string): number | undefined {
    const file = unlessAbsent(() => openSync(join(this.path, name), 'r'))
    return file === undefined ? undefined : keep(this.reading, name, file)
  }

  private openToWrite(name: string): number {
    const open = this.writing.get(name)
    if (open !== undefined) return open
    makeFolders(this.path)
    this.hasUnflushedNames = true
    return keep(this.writing, name, openSync(join(this.path, name), constants.O_WRONLY | constants.O_CREAT, 0o600))
  }

  private attempt<T>(action: 'read' | 'write', work: () => T): T {
    try {
      return work()
    } catch (error) {
      throw failure(action, this.database, error)
    }
  }
}

function keep(files: Map<string, number>, name: string, file: number): number {
  for (const [oldest, descriptor] of files) {
    if (files.size < MAX_OPEN_FILES) break
    files.delete(oldest)
    closeSync(descriptor)
  }
  files.set(name, file)
  return file
}
