import { KeelsonError } from '../../runtime/errors.ts'
import type { Context } from '../import/block-intake.ts'
import { DownloadImporter } from '../import/download-importer.ts'
import type { Commit, WriteOptions } from '../import/importer.ts'
import type { WriterContext } from '../import/write-jobs.ts'
import { runnerIn } from '../jobs.ts'
import { RecentWriter } from '../recent/recent-writer.ts'
import type { Workers } from './workers.ts'

/** A light client checks and stores headers in the main thread: two more threads would double its memory. */
export function withHeadersInThread(
  threaded: Workers,
  context: Context,
  { flushBytes }: WriteOptions,
  onCommit: (commit: Commit) => void,
): Workers {
  const journal = new RecentWriter(context.chain.store, context.chain.recent, flushBytes)
  const writing: WriterContext = {
    ...context,
    downloads: new DownloadImporter(context, journal, onCommit),
    get importer(): never {
      throw new KeelsonError('LIGHT_CLIENT', 'a light client executes no blocks')
    },
  }
  const here = runnerIn(writing)
  return {
    writer: here,
    flusher: here,
    jobs: { run: (job, input, options) => (options?.urgent ? here : threaded.jobs).run(job, input, options) },
    checkers: 1,
    warmers: 0,
    close: threaded.close,
  }
}
