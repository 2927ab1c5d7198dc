import { FlatState } from '../state/flat-state.ts'
import { StateDownload } from '../state/state-download.ts'
import { StateHistory } from '../state/state-history.ts'
import type { Database } from '../store/database.ts'
import { BlockStore } from './block-store.ts'
import { LogIndex } from './log-index.ts'
import { ChainMeta } from './meta.ts'

/** Everything that the chain's database holds. */
export interface ChainStore {
  readonly database: Database
  readonly meta: ChainMeta
  readonly blocks: BlockStore
  readonly state: FlatState
  readonly history: StateHistory
  readonly logs: LogIndex
  readonly download: StateDownload
}

export function openChainStore(database: Database): ChainStore {
  const meta = new ChainMeta(database)
  // Opening a table creates it, so a newer format must be refused first.
  meta.holdsChain()
  const state = new FlatState(database)
  return {
    database,
    meta,
    blocks: new BlockStore(database),
    state,
    download: new StateDownload(database, state),
    history: new StateHistory(database),
    logs: new LogIndex(database),
  }
}
