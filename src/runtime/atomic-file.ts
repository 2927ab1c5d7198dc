import { randomUUID } from 'node:crypto'
import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'

/** A hidden name beside `path`, for a file that will be renamed to it. No two writers get the same one. */
export function temporaryPathFor(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomUUID()}.tmp`)
}

/** Readers see the old file or the whole new one, even after a crash. The file and new folders are private. */
export function writeFileAtomically(path: string, parts: readonly (Uint8Array | string)[]): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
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
  } finally {
    rmSync(temporary, { force: true })
  }
}
