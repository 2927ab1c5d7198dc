import { RecentWriter } from '../recent/recent-writer.ts'
import type { Context } from './block-intake.ts'
import { DownloadImporter } from './download-importer.ts'
import { type Commit, Importer, type WriteOptions } from './importer.ts'
import type { WriterContext } from './write-jobs.ts'

export function createWriterContext(
  context: Context,
  writes: WriteOptions,
  onCommit: (commit: Commit) => void,
): WriterContext {
  const journal = new RecentWriter(context.chain.store, context.chain.recent, writes.flushBytes)
  return {
    ...context,
    importer: new Importer(context, journal, writes, onCommit),
    downloads: new DownloadImporter(context, journal, onCommit),
  }
}
