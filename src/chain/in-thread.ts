import type { Context } from './block-intake.ts'
import type { Commit, WriteOptions } from './importer.ts'
import { runnerIn } from './jobs.ts'
import type { Workers } from './workers.ts'
import { createWriterContext } from './writer-context.ts'

/** The twin of the worker threads, for simulations, tests and chains in memory. */
export function inThreadWorkers(context: Context, writes: WriteOptions, onCommit: (commit: Commit) => void): Workers {
  const [writer, jobs] = [runnerIn(createWriterContext(context, writes, onCommit)), runnerIn(context)]
  return { writer, flusher: jobs, jobs, checkers: 1, close: async () => {} }
}
