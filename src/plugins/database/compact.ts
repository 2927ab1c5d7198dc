import { existsSync } from 'node:fs'
import { settleJournal } from '../../chain/recent/settle.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { compactTables } from '../../store/compact.ts'
import { dataFileIn } from '../../store/files.ts'
import { lockDirectory } from '../../store/lock.ts'
import { chainBytes } from './sizes.ts'

/** Empties the journal and rewrites the tables. Gives the chain's sizes in bytes. */
export async function compactChain(context: CommandContext): Promise<{ before: number; after: number }> {
  const { paths, log, clock, signal } = context
  const path = paths.chain
  if (!existsSync(dataFileIn(path))) throw new KeelsonError('NO_CHAIN', `${path} holds no database`)
  const lock = await lockDirectory(path)
  try {
    const before = chainBytes(path)
    await settleJournal(path, { log, clock, signal })
    await compactTables(path, { log, clock, signal })
    return { before, after: chainBytes(path) }
  } finally {
    await lock.release()
  }
}
