// What the chain thread and the flush thread can be asked to do.

import type { Hash } from '../../primitives/bytes.ts'
import { assert } from '../../runtime/errors.ts'
import type { StateBatch } from '../../state/state-download.ts'
import { defineJob, type JobContext } from '../jobs.ts'
import type { StoredChain } from '../reader.ts'
import { flush } from '../recent/flush.ts'
import type { ForkChoice, HistoryBlock, ImportOptions, TrustedHeaders } from '../types.ts'
import type { CheckedBlock } from './checked-block.ts'
import type { DownloadImporter } from './download-importer.ts'
import type { Importer } from './importer.ts'

/** The context of the one thread that writes the journal. */
export interface WriterContext extends JobContext {
  readonly importer: Importer
  readonly downloads: DownloadImporter
}

function writing(context: JobContext | WriterContext): WriterContext {
  assert('importer' in context, 'writes run in the chain thread')
  return context
}

export const importChecked = defineJob(
  import.meta.url,
  'importChecked',
  ({ blocks, options }: { blocks: readonly CheckedBlock[]; options: ImportOptions }, context) =>
    writing(context).importer.importBlocks(blocks, options),
)

export const importShared = defineJob(
  import.meta.url,
  'importShared',
  ({ options, ...block }: CheckedBlock & { options: ImportOptions }, context) =>
    writing(context).importer.importBlocks([block], options),
)

export const planFlush = defineJob(import.meta.url, 'planFlush', (_: undefined, context) =>
  writing(context).importer.planFlush(),
)

export const flushJournal = defineJob(import.meta.url, 'flushJournal', (_: undefined, context) => {
  const { store, recent } = context.chain as StoredChain
  flush(store, recent)
})

export const moveHead = defineJob(import.meta.url, 'moveHead', (choice: ForkChoice, context) =>
  writing(context).importer.setHead(choice),
)

export const storeHistory = defineJob(import.meta.url, 'storeHistory', (blocks: readonly HistoryBlock[], context) =>
  writing(context).downloads.importHistory(blocks),
)

export const storeTrusted = defineJob(import.meta.url, 'storeTrusted', (trusted: TrustedHeaders, context) =>
  writing(context).downloads.trustHeaders(trusted),
)

export const storeState = defineJob(import.meta.url, 'storeState', (batch: StateBatch, context) =>
  writing(context).downloads.importState(batch),
)

export const adoptState = defineJob(import.meta.url, 'adoptState', (pivot: Hash, context) =>
  writing(context).downloads.adoptState(pivot),
)

export const abandonState = defineJob(import.meta.url, 'abandonState', (_: undefined, context) =>
  writing(context).downloads.abandonState(),
)
