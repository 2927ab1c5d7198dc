import { MiB } from '../../runtime/units.ts'
import type { Pace } from '../../store/rebuild.ts'
import { openFolder } from '../migration/open-current.ts'
import { openChainStore } from '../stored/chain-store.ts'
import { RecentChain } from './recent-chain.ts'
import { RecentWriter } from './recent-writer.ts'

/** Little enough for a small container. */
const FLUSH_BYTES = 16 * MiB

/** Empties the journal in a folder that the caller has locked, and leaves it closed. */
export async function settleJournal(path: string, pace: Pace): Promise<void> {
  const database = await openFolder(path, pace)
  try {
    const store = openChainStore(database)
    if (store.meta.holdsChain()) new RecentWriter(store, new RecentChain(store), FLUSH_BYTES).settle()
  } finally {
    await database.close()
  }
}
