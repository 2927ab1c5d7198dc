// The ways to a chain's database. Each gives today's format, and loads the migration only if it meets an earlier one.
import { rmSync } from 'node:fs'
import { GiB } from '../../runtime/units.ts'
import type { Database, FiledDatabase } from '../../store/database.ts'
import { openLmdb } from '../../store/lmdb.ts'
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
 * @param copy a folder that is ours to make and delete, for a chain in an earlier format
 */
export async function readFolder(
  path: string,
  copy: string,
  pace: Pace,
): Promise<{ reader: ChainReader; close(): Promise<void> }> {
  const removeCopy = (): void => rmSync(copy, { recursive: true, force: true })
  const isOld = await holdsFormat1(path)
  if (isOld) await (await import('./format-1.ts')).migrateCopy(path, copy, pace)
  const reader = openChainReader(isOld ? copy : path)
  return { reader, close: () => reader.close().finally(removeCopy) }
}
