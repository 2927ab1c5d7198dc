// What the chain thread can be asked to do.

import type { Hash } from '../primitives/bytes.ts'
import { assert } from '../runtime/errors.ts'
import type { StateBatch } from '../state/state-download.ts'
import type { Database } from '../store/database.ts'
import { applyDraft, DraftDatabase, type DraftWrites } from '../store/draft.ts'
import type { DownloadImporter } from './download-importer.ts'
import type { CheckedBlock, Importer } from './importer.ts'
import { defineJob, type JobContext } from './jobs.ts'
import type { ForkChoice, HistoryBlock, ImportOptions, ImportResult, TrustedHeaders } from './types.ts'

/** The context of the one thread that may write, and of the one that drafts writes for it. */
export interface WriterContext extends JobContext {
  readonly database: Database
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

export interface DraftRequest {
  readonly blocks: readonly CheckedBlock[]
  readonly options: ImportOptions
  /** The thread's last draft is the write just before this one, and may not be committed yet. */
  readonly followsLast: boolean
}

export interface DraftOutput {
  readonly result: ImportResult
  readonly writes: DraftWrites
}

export const draftImport = defineJob(
  import.meta.url,
  'draftImport',
  ({ blocks, options, followsLast }: DraftRequest, context): DraftOutput => {
    const { importer, database } = writing(context)
    assert(database instanceof DraftDatabase, 'drafts are made in their own thread')
    database.begin(followsLast)
    return { result: importer.importBlocks(blocks, options), writes: database.finish() }
  },
)

export const commitDraft = defineJob(import.meta.url, 'commitDraft', (writes: DraftWrites, context) =>
  applyDraft(writing(context).database, writes),
)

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
