// From format 1 to format 2. Plugins' stores and the downloader's are other environments, and keep their form.
import { randomInt } from 'node:crypto'
import { statSync } from 'node:fs'
import { formatDuration } from '../../runtime/duration.ts'
import { MiB } from '../../runtime/units.ts'
import { checksummed } from '../../store/checksummed.ts'
import type { Database, FiledDatabase } from '../../store/database.ts'
import { dataFileIn } from '../../store/files.ts'
import { deleteRange } from '../../store/keys.ts'
import { createMemoryDatabase } from '../../store/memory.ts'
import { copyPass, type Pace, type Pass, rebuildInPlace, rebuildInto } from '../../store/rebuild.ts'
import { withTableFolders } from '../../store/table-folders.ts'
import { openChainStore } from '../stored/chain-store.ts'
import { FORMAT_VERSION } from '../stored/meta.ts'
import { BLOCK_TABLES, blockPass } from './blocks.ts'
import { statePasses } from './state.ts'

type Old = Pick<Database, 'table' | 'path'>

const TITLE = 'Migrating the database'
/** The same bytes in both formats. */
const KEPT_TABLES = [
  'numbers',
  'transactions',
  'bloomBits',
  'codes',
  'missingCode',
  'nodeIndex',
  'accountHistory',
  'slotHistory',
]
/** Recent tries are rebuilt from undo records, so `nodeHistory` has no successor. */
const REPLACED_TABLES = ['meta', 'accounts', 'slots', 'accountNodes', 'storageNodes', 'nodeHistory', ...BLOCK_TABLES]
/** A journal can be there only if format 1's file was put back from a backup, and it must not be replayed on that. */
const FOLDERS = ['blocks', 'undo', 'journal']

function metaPass(old: Old, fresh: FiledDatabase, salt: number): Pass {
  // This makes every table, as a reader cannot.
  const { meta } = openChainStore(fresh)
  const [from, to] = [checksummed(old, 'meta'), checksummed(fresh, 'meta')]
  const copy = copyPass('meta', from, to)
  function* steps(): Iterable<number> {
    yield* copy.steps()
    to.delete(Buffer.from('oldestTrie'))
    for (const marker of ['journalStart', 'layer', 'rulebook'] as const) meta.set(marker, 0)
    meta.set('layerSalt', salt)
    meta.set('format', FORMAT_VERSION)
  }
  return { ...copy, steps }
}

function conversions(old: Old, fresh: FiledDatabase, salt: number): Pass[] {
  return [metaPass(old, fresh, salt), ...statePasses(old, fresh), blockPass(old, fresh)]
}

function plan(old: Old, fresh: FiledDatabase): Pass[] {
  const copies = KEPT_TABLES.map((name) => copyPass(name, old.table(name), fresh.table(name)))
  return [...conversions(old, fresh, randomInt(2 ** 30)), ...copies]
}

/** The chain's folder must be locked and closed. Until one rename at the end, it is still whole in format 1. */
export async function migrateFolder(path: string, options: Pace): Promise<void> {
  const { log, clock } = options
  const [startMs, size] = [clock.monotonic(), `${Math.ceil(statSync(dataFileIn(path)).size / MiB)} MiB`]
  log.info(`${TITLE}; it is safe to stop, and then starts over`, { from: 1, to: FORMAT_VERSION, size })
  await rebuildInPlace(path, { ...options, title: TITLE, plan }, FOLDERS)
  log.info('Migrated the database', { format: FORMAT_VERSION, took: formatDuration(clock.monotonic() - startMs) })
}

/** Leaves the chain's folder as it is, even while an earlier release runs on it. */
export function migrateCopy(path: string, copy: string, options: Pace): Promise<void> {
  options.log.info('Reading a directory of an earlier format through a copy', { copy })
  return rebuildInto(copy, path, { ...options, title: TITLE, plan })
}

/** For a program's own database. It has no file to swap, so the new tables are made in memory, and put in with one write. */
export function migrateDatabase(database: Database): void {
  const fresh = withTableFolders(createMemoryDatabase())
  const passes = conversions(database, fresh, 0)
  fresh.write(() => run(passes))
  const replaced = REPLACED_TABLES.map((name) => database.table(name))
  const copies = Array.from(fresh.tables, ([name, table]) => copyPass(name, table, database.table(name)))
  database.write(() => {
    for (const table of replaced) deleteRange(table, {})
    run(copies)
  })
}

function run(passes: readonly Pass[]): void {
  for (const pass of passes) for (const _ of pass.steps());
}
