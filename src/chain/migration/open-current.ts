// The ways to a chain's database. Each gives today's format, and loads the migration only if it meets an earlier one.
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { GiB } from '../../runtime/units.ts'
import type { Database, FiledDatabase } from '../../store/database.ts'
import { openLmdb } from '../../store/lmdb.ts'
import { lockDirectory } from '../../store/lock.ts'
import { type Pace, removeUnfinishedRebuild } from '../../store/rebuild.ts'
import { withTableFolders } from '../../store/table-folders.ts'
import { openChainReader } from '../reader.ts'
import { ChainMeta } from '../stored/meta.ts'
import type { ChainReader } from '../types.ts'

const INITIAL_MAP_BYTES = process.platform === 'win32' ? GiB : 64 * GiB

const isFormat1 = (database: Database): boolean => new ChainMeta(database).find('format') === 1

async function holdsFormat1(path: string): Promise<boolean> {
  const database = openLmdb(path, { readOnly: true })
  try {
    return isFormat1(database)
  } finally {
    await database.close()
  }
}

/** The caller has locked the folder. */
export async function openFolder(path: string, pace: Pace): Promise<FiledDatabase> {
  const open = (): FiledDatabase => openLmdb(path, { mapBytes: INITIAL_MAP_BYTES })
  const database = open()
  let isCurrent = false
  try {
    removeUnfinishedRebuild(path)
    isCurrent = !isFormat1(database)
  } finally {
    if (!isCurrent) await database.close()
  }
  if (isCurrent) return database
  await (await import('./format-1.ts')).migrateFolder(path, pace)
  return open()
}

export async function adoptDatabase(database: Database): Promise<FiledDatabase> {
  if (isFormat1(database)) (await import('./format-1.ts')).migrateDatabase(database)
  return withTableFolders(database)
}

/**
 * Reads a chain that is someone else's, and changes nothing of it.
 * @param scratch a folder to make and delete, for a copy of a chain in an earlier format
 */
export async function readFolder(
  path: string,
  scratch: string,
  pace: Pace,
): Promise<{ reader: ChainReader; close(): Promise<void> }> {
  if (!(await holdsFormat1(path))) {
    const reader = openChainReader(path)
    return { reader, close: () => reader.close() }
  }
  const [lock, copy] = [await lockDirectory(scratch), join(scratch, 'chaindata')]
  const discard = (): Promise<void> => lock.release().finally(() => rmSync(scratch, { recursive: true, force: true }))
  try {
    await (await import('./format-1.ts')).migrateCopy(path, copy, pace)
    const reader = openChainReader(copy)
    return { reader, close: () => reader.close().finally(discard) }
  } catch (error) {
    await discard()
    throw error
  }
}
