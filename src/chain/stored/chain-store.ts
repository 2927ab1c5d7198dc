import { StateDownload } from '../../state/state-download.ts'
import { StateHistory } from '../../state/state-history.ts'
import { StateTables } from '../../state/state-tables.ts'
import type { FiledDatabase } from '../../store/database.ts'
import { Journal } from '../../store/journal.ts'
import type { Segments } from '../../store/segments.ts'
import { Allocation } from './allocation.ts'
import { BlockStore } from './block-store.ts'
import { LogIndex } from './log-index.ts'
import { ChainMeta } from './meta.ts'
import { TransactionIndex } from './transaction-index.ts'

/** Everything that the chain's folder holds. All but the journal describe the chain as far as it has been flushed. */
export interface ChainStore {
  readonly database: FiledDatabase
  readonly journal: Journal
  readonly meta: ChainMeta
  readonly blocks: BlockStore
  readonly transactions: TransactionIndex
  readonly logs: LogIndex
  readonly state: StateTables
  readonly allocation: Allocation
  readonly history: StateHistory
  readonly download: StateDownload
  /** One atomic commit of the tables. What it adds to segment files is on disk before they name it. */
  write<T>(work: () => T): T
}

export function openChainStore(database: FiledDatabase): ChainStore {
  const meta = new ChainMeta(database)
  // Opening a table creates it, so another format must be refused first.
  meta.holdsChain()
  const state = new StateTables(database)
  const blocks = new BlockStore(database, meta)
  const segments = [blocks.lasting, blocks.undo]
  return {
    database,
    journal: new Journal(database.folder('journal')),
    meta,
    blocks,
    transactions: new TransactionIndex(database, meta),
    logs: new LogIndex(database),
    state,
    allocation: new Allocation(database),
    history: new StateHistory(database),
    download: new StateDownload(database, state),
    write: (work) => writeWithSegments(database, segments, work),
  }
}

/** For whoever holds the folder's lock, before the journal is read or written. It starts one if there has been none. */
export function recoverJournal(store: ChainStore): void {
  const { journal, meta } = store
  const [start, reached] = [meta.get('journalStart'), meta.find('journalReached')]
  journal.recover(start, reached)
  if (reached === undefined) store.write(() => meta.set('journalReached', start))
}

function writeWithSegments<T>(database: FiledDatabase, segments: readonly Segments[], work: () => T): T {
  const disowners: (() => void)[] = []
  const disown = (): void => {
    for (const disowner of disowners.splice(0)) disowner()
  }
  try {
    return database.writeMany(() => {
      // It may be a second run.
      disown()
      try {
        const result = work()
        for (const files of segments) disowners.push(files.flush())
        return result
      } catch (error) {
        for (const files of segments) files.rollBack()
        throw error
      }
    })
  } catch (error) {
    disown()
    throw error
  }
}
