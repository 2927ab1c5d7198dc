import { statfsSync, writeSync } from 'node:fs'
import { constants } from 'node:os'
import { codeOf, messageOf } from '../runtime/errors.ts'
import { MiB } from '../runtime/units.ts'
import { damaged, StorageError } from './database.ts'

/** MDB_PAGE_NOTFOUND, MDB_CORRUPTED, MDB_INVALID and MDB_INCOMPATIBLE. */
const DAMAGE_CODES: readonly unknown[] = [-30_797, -30_796, -30_793, -30_784]
/** MDB_BAD_TXN. The library says nothing when a put fails, and then gives this for the next read or the commit. */
export const BAD_TRANSACTION = -30_782
/** In the error for a write that the library has also reported on standard error, with no end of line. */
const PRINTED_ALREADY = 'Attempting to write page'

function isNearlyFull(path: string): boolean {
  try {
    const { bavail, bsize } = statfsSync(path)
    return bavail * bsize < MiB
  } catch {
    return false
  }
}

/** Directly, since a thread's `process.stderr` would write it after the error that follows. */
function endLine(): void {
  try {
    writeSync(2, '\n')
  } catch {
    // The log may be on the same full disk.
  }
}

function advice(path: string, cause: unknown): { code?: string; text: string } {
  // Node gives a system error by name, and LMDB by number.
  const is = (...names: (keyof typeof constants.errno)[]): boolean =>
    names.some((name) => codeOf(cause) === name || codeOf(cause) === constants.errno[name])
  // LMDB reports a write that was cut short as an I/O error.
  const isVague = is('EIO') || codeOf(cause) === BAD_TRANSACTION
  if (is('ENOSPC', 'EDQUOT') || (isVague && isNearlyFull(path))) {
    return { code: 'DISK_FULL', text: 'the disk is full; free some space' }
  }
  if (is('EFBIG')) return { code: 'DISK_FULL', text: 'the file has reached its size limit; raise `ulimit -f`' }
  if (is('EIO')) return { text: 'the disk failed, or a quota or a limit on file size was reached' }
  if (is('EROFS')) return { text: 'the file system is read-only; mount it for writing, or pick another --datadir' }
  if (is('EACCES', 'EPERM')) return { text: 'permission is denied; run as its owner, or pick another --datadir' }
  return { text: messageOf(cause) }
}

/** Puts an error of LMDB or of the file system in an operator's words. */
export function failure(action: 'open' | 'read' | 'write', path: string, cause: unknown): StorageError {
  if (cause instanceof StorageError) return cause
  if (messageOf(cause).includes(PRINTED_ALREADY) || codeOf(cause) === BAD_TRANSACTION) endLine()
  if (DAMAGE_CODES.includes(codeOf(cause))) return damaged(`${path} gives ${messageOf(cause)}`, cause)
  const { code = `${action.toUpperCase()}_FAILED`, text } = advice(path, cause)
  return new StorageError(code, `cannot ${action} the database in ${path}: ${text}`, { cause })
}
