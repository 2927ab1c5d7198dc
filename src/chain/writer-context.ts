import type { ConsensusEngine } from '../consensus/engine.ts'
import type { ChainStore } from './chain-store.ts'
import { DownloadImporter } from './download-importer.ts'
import type { HeadMoveOptions } from './head-move.ts'
import { type Commit, Importer } from './importer.ts'
import type { StoredChain } from './reader.ts'
import type { WriterContext } from './write-jobs.ts'

export function createWriterContext(
  store: ChainStore,
  context: { chain: StoredChain; engine: ConsensusEngine },
  writes: HeadMoveOptions,
  onCommit: (commit: Commit) => void,
): WriterContext {
  return {
    ...context,
    database: store.database,
    importer: new Importer(store, context, writes, onCommit),
    downloads: new DownloadImporter(store, context, onCommit),
  }
}
