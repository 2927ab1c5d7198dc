import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { settleChain } from '../../chain/open.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { compactTables } from '../../store/compact.ts'
import { dataFileIn } from '../../store/files.ts'
import { lockDirectory } from '../../store/lock.ts'

/** Of the tables, the journal and the segment files. */
function bytesIn(path: string): number {
  const folders = ['journal', 'blocks', 'undo'].map((name) => join(path, name)).filter((folder) => existsSync(folder))
  const files = folders.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
  return [dataFileIn(path), ...files].reduce((sum, file) => sum + statSync(file).size, 0)
}

/** Empties the journal and rewrites the tables. Gives the chain's sizes in bytes. */
export async function compactChain(context: CommandContext): Promise<{ before: number; after: number }> {
  const { paths, log, clock, signal } = context
  const path = paths.chain
  if (!existsSync(dataFileIn(path))) throw new KeelsonError('NO_CHAIN', `${path} holds no database`)
  const lock = await lockDirectory(path)
  try {
    const before = bytesIn(path)
    await settleChain(path, { log, clock, signal })
    await compactTables(path, { log, clock, signal })
    return { before, after: bytesIn(path) }
  } finally {
    await lock.release()
  }
}
