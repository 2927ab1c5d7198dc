import type { Context } from '../import/block-intake.ts'
import type { Commit, WriteOptions } from '../import/importer.ts'
import { createWriterContext } from '../import/writer-context.ts'
import { runnerIn } from '../jobs.ts'
import type { Workers } from './workers.ts'

/** The twin of the worker threads, for simulations, tests and chains in memory. */
export function inThreadWorkers(context: Context, writes: WriteOptions, onCommit: (commit: Commit) => void): Workers {
  const [writer, jobs] = [runnerIn(createWriterContext(context, writes, onCommit)), runnerIn(context)]
  return { writer, flusher: jobs, jobs, checkers: 1, warmers: 0, close: async () => {} }
}
