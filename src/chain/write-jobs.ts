// What the chain thread can be asked to do.
import { assert } from '../runtime/errors.ts'
import type { CheckedBlock, Importer } from './importer.ts'
import { defineJob, type JobContext } from './jobs.ts'
import type { ForkChoice, ImportOptions } from './types.ts'

/** The context of the one thread that may write. */
export interface WriterContext extends JobContext {
  readonly importer: Importer
}

function importerOf(context: JobContext | WriterContext): Importer {
  assert('importer' in context, 'writes run in the chain thread')
  return context.importer
}

export const importChecked = defineJob(
  import.meta.url,
  'importChecked',
  ({ blocks, options }: { blocks: readonly CheckedBlock[]; options: ImportOptions }, context) =>
    importerOf(context).importBlocks(blocks, options),
)

export const moveHead = defineJob(import.meta.url, 'moveHead', (choice: ForkChoice, context) =>
  importerOf(context).setHead(choice),
)
