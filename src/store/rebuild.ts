// Writes a new LMDB environment from an old one, in key order so that its pages are full. The old one is only read.
import { chmodSync, renameSync, rmSync, statfsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { flushFile, flushFolder, makeFolders } from '../runtime/atomic-file.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf, KeelsonError } from '../runtime/errors.ts'
import { MiB, SECOND_MS } from '../runtime/units.ts'
import { type FiledDatabase, StorageError, type Table } from './database.ts'
import { failure } from './failure.ts'
import { dataFileIn } from './files.ts'
import { openLmdb } from './lmdb.ts'
import { checkPagesInSteps } from './pages.ts'
import { openSnapshot, type Snapshot } from './snapshot.ts'

/** One pass over a table of the old environment. */
export interface Pass {
  readonly name: string
  readonly rows: number
  /** The most that it is expected to write. */
  readonly bytes: number
  /** Each step takes one row, inside a write of the new environment, and gives the bytes that it wrote. */
  steps(): Iterable<number>
}

/** Where a rebuild reports its progress, and what stops it. */
export interface Pace extends Pick<Environment, 'log' | 'clock'> {
  readonly signal?: AbortSignal | undefined
}

export interface Rebuild extends Pace {
  /** For the log. */
  readonly title: string
  /** Opens the tables, and writes nothing yet. */
  plan(old: Snapshot, fresh: FiledDatabase): readonly Pass[]
}

/** A commit's changed pages are in memory, and a stop waits for it. */
const COMMIT_BYTES = 8 * MiB
/** What LMDB adds to a row, and so that many tiny rows make a short commit too. */
const ROW_BYTES = 64
/** For the tops of the trees, and the pages that each commit frees. */
const SPARE_BYTES = MiB
const LOG_PERIOD_MS = 8 * SECOND_MS

export function copyPass(name: string, from: Table, to: Table): Pass {
  const { entries: rows, bytes } = from.size()
  function* steps(): Iterable<number> {
    for (const { key, value } of from.range()) {
      to.put(key, value)
      yield key.length + value.length
    }
  }
  return { name, rows, bytes, steps }
}

function requireRoom(folder: string, bytes: number): void {
  const { bavail, bsize } = statfsSync(folder)
  if (bavail * bsize >= bytes) return
  const [needed, free] = [Math.ceil(bytes / MiB), Math.floor((bavail * bsize) / MiB)]
  const sizes = `up to ${needed} MiB in ${folder}, and the disk has ${free} MiB`
  throw new StorageError('DISK_FULL', `a new copy of the database needs ${sizes}: free some space`)
}

/** Gives a function that reports progress now and then, and lets a signal in. */
function pacer({ title, log, clock, signal }: Rebuild): (part: string, done: number) => Promise<void> {
  let dueMs = clock.monotonic() + LOG_PERIOD_MS
  return async (part, done) => {
    if (clock.monotonic() >= dueMs) {
      dueMs = clock.monotonic() + LOG_PERIOD_MS
      log.info(title, { part, done: `${Math.min(99, Math.floor(100 * done))}%` })
    }
    await nextTurn()
    signal?.throwIfAborted()
  }
}

/** Runs a pass in commits. After each, it gives the share of the rows that are done. */
function* commitsOf(pass: Pass, fresh: FiledDatabase): Iterable<number> {
  const steps = pass.steps()[Symbol.iterator]()
  let rows = 0
  const fillCommit = (): boolean => {
    for (let bytes = 0; bytes < COMMIT_BYTES; rows++) {
      const step = steps.next()
      if (step.done) return false
      bytes += step.value + ROW_BYTES
    }
    return true
  }
  try {
    while (fresh.write(fillCommit)) yield rows / pass.rows
    yield 1
  } finally {
    steps.return?.()
  }
}

/** Makes the folder `target` anew, from the environment in the folder `path`. If it throws, there is no `target`. */
export async function rebuildInto(target: string, path: string, rebuild: Rebuild): Promise<void> {
  const pace = pacer(rebuild)
  let [old, fresh]: [Snapshot?, FiledDatabase?] = []
  try {
    try {
      rmSync(target, { recursive: true, force: true })
      // A garbled page would kill the process that read it through LMDB.
      for (const done of checkPagesInSteps(dataFileIn(path))) await pace('checking pages', done)
      old = openSnapshot(path)
      makeFolders(target)
      fresh = openLmdb(target, { appends: true })
      const passes = rebuild.plan(old, fresh)
      const total = passes.reduce((sum, { bytes }) => sum + bytes, SPARE_BYTES)
      requireRoom(target, total)
      let before = 0
      for (const pass of passes) {
        for (const done of commitsOf(pass, fresh)) await pace(pass.name, (before + done * pass.bytes) / total)
        before += pass.bytes
      }
    } finally {
      await fresh?.close()
      await old?.close()
    }
  } catch (error) {
    // Before the space is freed, which would hide a full disk.
    const reported = error instanceof KeelsonError ? error : failure('write', target, error)
    rmSync(target, { recursive: true, force: true })
    throw reported
  }
}

const draftIn = (path: string): string => join(path, 'rebuilding')

/** Removes what a rebuild that was killed left in the folder `path`, which must be locked. */
export function removeUnfinishedRebuild(path: string): void {
  rmSync(draftIn(path), { recursive: true, force: true })
}

function moveFolder(from: string, to: string): void {
  rmSync(to, { recursive: true, force: true })
  try {
    renameSync(from, to)
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
  }
}

/**
 * Replaces the environment in the folder `path`, which must be locked and closed, whole or not at all.
 * @param folders those that the new environment brings with it. The old one must have no use for any of these names
 */
export async function rebuildInPlace(path: string, rebuild: Rebuild, folders: readonly string[] = []): Promise<void> {
  const draft = draftIn(path)
  await rebuildInto(draft, path, rebuild)
  try {
    for (const name of folders) moveFolder(join(draft, name), join(path, name))
    chmodSync(dataFileIn(draft), statSync(dataFileIn(path)).mode)
    flushFile(dataFileIn(draft))
    // It counts the old file's commits, and would not be reset while another process is still reading that.
    rmSync(join(path, 'lock.mdb'), { force: true })
    flushFolder(path)
    renameSync(dataFileIn(draft), dataFileIn(path))
    flushFolder(path)
  } catch (error) {
    throw failure('write', path, error)
  } finally {
    removeUnfinishedRebuild(path)
  }
}
