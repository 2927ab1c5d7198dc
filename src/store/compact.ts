import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { flushFile, flushFolder } from '../runtime/atomic-file.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Database } from './database.ts'
import { failure } from './failure.ts'
import { dataFileIn } from './files.ts'
import { openEnvironment, openLmdb } from './lmdb.ts'
import { lockDirectory } from './lock.ts'
import { checkPages } from './pages.ts'

/** The library crashes if the first commit to a copy frees many pages, so a small one comes first. */
async function makeFirstCommit(folder: string): Promise<void> {
  const copy = openEnvironment(folder)
  try {
    copy.putSync('first commit', 0)
    copy.removeSync('first commit')
  } finally {
    await copy.close()
  }
}

async function replaceWithCopy(path: string, draft: string): Promise<void> {
  mkdirSync(draft, { mode: 0o700 })
  const original = openEnvironment(path)
  await original.backup(draft, true).finally(() => original.close())
  await makeFirstCommit(draft)
  checkPages(dataFileIn(draft))
  chmodSync(dataFileIn(draft), statSync(dataFileIn(path)).mode)
  flushFile(dataFileIn(draft))
  renameSync(dataFileIn(draft), dataFileIn(path))
  flushFolder(path)
}

async function inspect(path: string, check: (database: Database) => void): Promise<void> {
  const database = openLmdb(path)
  try {
    check(database)
    database.checkStructure()
  } finally {
    await database.close()
  }
}

/**
 * Rewrites the environment in the folder `path` without its free pages, whole or not at all. Gives its sizes in bytes.
 * @param check throws if the database is to be left alone
 */
export async function compactDatabase(
  path: string,
  check: (database: Database) => void,
): Promise<{ before: number; after: number }> {
  if (!existsSync(dataFileIn(path))) throw new KeelsonError('NO_CHAIN', `${path} holds no database`)
  const lock = await lockDirectory(path)
  const draft = join(path, 'compacting')
  const removeDraft = (): void => rmSync(draft, { recursive: true, force: true })
  try {
    const before = statSync(dataFileIn(path)).size
    await inspect(path, check)
    removeDraft()
    await replaceWithCopy(path, draft)
    return { before, after: statSync(dataFileIn(path)).size }
  } catch (error) {
    throw failure('write', path, error)
  } finally {
    removeDraft()
    await lock.release()
  }
}
