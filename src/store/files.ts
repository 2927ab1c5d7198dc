// The files of an LMDB environment, made so that a full disk or a crash leaves nothing that LMDB would trip on.
import { appendFileSync, existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { flushFile, flushFolder, makeFolders, temporaryPathFor } from '../runtime/atomic-file.ts'
import { KiB } from '../runtime/units.ts'

/** Each thread and each isolated plugin takes a slot or two. */
export const MAX_READERS = 512
/** 64 bytes for each reader, and a header. */
const LOCK_FILE_BYTES = 64 * MAX_READERS + 4 * KiB

export const dataFileIn = (folder: string): string => join(folder, 'data.mdb')

/** LMDB would map a sparse one, and touching that on a full disk is a SIGBUS. */
function reserveLockFile(folder: string): void {
  const path = join(folder, 'lock.mdb')
  const stats = statSync(path, { throwIfNoEntry: false })
  // Closing a file drops the process's locks on it, so one that may be in use is not opened.
  if (!stats || stats.size < LOCK_FILE_BYTES) appendFileSync(path, Buffer.alloc(LOCK_FILE_BYTES - (stats?.size ?? 0)))
}

/**
 * Makes whatever is missing. The data file appears whole or not at all, so one that is empty or cut short is damage.
 * @param initialise opens and closes an environment in the folder that it is given
 */
export function prepareFiles(folder: string, initialise: (temporary: string) => void): void {
  makeFolders(folder)
  reserveLockFile(folder)
  if (existsSync(dataFileIn(folder))) return
  const temporary = temporaryPathFor(dataFileIn(folder))
  try {
    mkdirSync(temporary)
    reserveLockFile(temporary)
    initialise(temporary)
    flushFile(dataFileIn(temporary))
    renameSync(dataFileIn(temporary), dataFileIn(folder))
  } finally {
    rmSync(temporary, { recursive: true, force: true })
  }
  // LMDB flushes its file, but not the file's name.
  flushFolder(folder)
}
