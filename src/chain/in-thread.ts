import type { ConsensusEngine } from '../consensus/engine.ts'
import type { ChainStore } from './chain-store.ts'
import type { HeadMoveOptions } from './head-move.ts'
import type { Commit } from './importer.ts'
import { runnerIn } from './jobs.ts'
import type { StoredChain } from './reader.ts'
import type { Workers } from './workers.ts'
import { createWriterContext } from './writer-context.ts'

/** The twin of the worker threads, for simulations, tests and chains in memory. */
export function inThreadWorkers(
  store: ChainStore,
  context: { chain: StoredChain; engine: ConsensusEngine },
  writes: HeadMoveOptions,
  onCommit: (commit: Commit) => void,
): Workers {
  const writer = runnerIn(createWriterContext(store, context, writes, onCommit))
  return { writer, jobs: runnerIn(context), checkers: 1, close: async () => {} }
}
