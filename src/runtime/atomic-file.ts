import { randomUUID } from 'node:crypto'
import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { codeOf } from './errors.ts'

/** How Windows and some file systems refuse to flush a folder, and how one that we may not list is refused. */
const FOLDER_NOT_FLUSHABLE: readonly unknown[] = ['EPERM', 'EISDIR', 'EINVAL', 'ENOTSUP', 'EACCES']

export function flushFile(path: string, mode: 'r' | 'r+' = 'r+'): void {
  const file = openSync(path, mode)
  try {
    fsyncSync(file)
  } finally {
    closeSync(file)
  }
}

/** A new name in a folder survives a power cut only after this. */
export function flushFolder(path: string): void {
  try {
    flushFile(path, 'r')
  } catch (error) {
    if (!FOLDER_NOT_FLUSHABLE.includes(codeOf(error))) throw error
  }
}

/** Makes a folder and any above it, private and durable. */
export function makeFolders(path: string): void {
  const above = dirname(resolve(path))
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return
  if (above !== resolve(path)) makeFolders(above)
  try {
    // One at a time, since Node's recursive form reports a full or read-only disk as a missing file.
    mkdirSync(path, { mode: 0o700 })
  } catch (error) {
    // Another process may have made it meanwhile.
    if (codeOf(error) !== 'EEXIST' || !statSync(path).isDirectory()) throw error
  }
  flushFolder(above)
}

/** A hidden name beside `path`, for a file that will be renamed to it. No two writers get the same one. */
export function temporaryPathFor(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomUUID()}.tmp`)
}

/** Readers see the old file or the whole new one, even after a power cut. The file and new folders are private. */
export function writeFileAtomically(path: string, parts: readonly (Uint8Array | string)[]): void {
  makeFolders(dirname(path))
  const temporary = temporaryPathFor(path)
  const file = openSync(temporary, 'wx', 0o600)
  try {
    try {
      for (const part of parts) writeFileSync(file, part)
      fsyncSync(file)
    } finally {
      closeSync(file)
    }
    renameSync(temporary, path)
    flushFolder(dirname(path))
  } finally {
    rmSync(temporary, { force: true })
  }
}
