import type { ConsensusEngine } from '../consensus/engine.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { ChainStore } from './chain-store.ts'
import { DownloadImporter } from './download-importer.ts'
import type { Commit } from './importer.ts'
import { runnerIn } from './jobs.ts'
import type { StoredChain } from './reader.ts'
import type { Workers } from './workers.ts'
import type { WriterContext } from './write-jobs.ts'

/** A light client checks and stores headers in the main thread: two more threads would double its memory. */
export function withHeadersInThread(
  threaded: Workers,
  store: ChainStore,
  context: { chain: StoredChain; engine: ConsensusEngine },
  onCommit: (commit: Commit) => void,
): Workers {
  const writing: WriterContext = {
    ...context,
    database: store.database,
    downloads: new DownloadImporter(store, context, onCommit),
    get importer(): never {
      throw new KeelsonError('LIGHT_CLIENT', 'a light client executes no blocks')
    },
  }
  const here = runnerIn(writing)
  return {
    writer: here,
    jobs: { run: (job, input, options) => (options?.urgent ? here : threaded.jobs).run(job, input, options) },
    checkers: 1,
    close: threaded.close,
  }
}
