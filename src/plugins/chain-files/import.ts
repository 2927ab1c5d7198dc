import { accessSync, constants, existsSync, statSync } from 'node:fs'
import { type FileBlock, readBlockFile } from '../../chain/files/read.ts'
import { IMPORTS_IN_FLIGHT } from '../../chain/import/write-queue.ts'
import { type ChainWriter, type CommandContext, type ImportResult, KeelsonError } from '../../plugin/index.ts'
import { decodeBlockHeader, gasUsedBy } from '../../primitives/block.ts'
import { PRESET_NAMES, presetInfo } from '../../primitives/presets.ts'
import { formatDuration } from '../../runtime/duration.ts'
import { messageOf } from '../../runtime/errors.ts'
import { unreadableFile } from '../../runtime/text-file.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'
import { createProgress } from './progress.ts'

/** Execution cannot start until the first batch's signatures are checked, so that one is small. */
const FIRST_BATCH_GAS = 125_000_000
/** A batch is one commit. LMDB's list of free pages costs more for each page as commits grow, which cancels the gain. */
const MAX_BATCH_GAS = 500_000_000
const MAX_BATCH_BYTES = 2 * MiB

interface BlockFile {
  readonly path: string
  readonly size: number
  blocks: AsyncGenerator<FileBlock>
}

type OnImported = (result: ImportResult, fileProgress: number) => void

/** If reading fails, the blocks before the fault are given first. */
async function* batchesOf(blocks: AsyncIterable<FileBlock>): AsyncGenerator<FileBlock[]> {
  let batch: FileBlock[] = []
  let bytes = 0
  let gas = 0
  let gasLimit = FIRST_BATCH_GAS
  try {
    for await (const block of blocks) {
      batch.push(block)
      bytes += block.raw.length
      gas += gasUsedBy(block.raw)
      if (bytes < MAX_BATCH_BYTES && gas < gasLimit) continue
      yield batch
      batch = []
      bytes = 0
      gas = 0
      gasLimit = Math.min(2 * gasLimit, MAX_BATCH_GAS)
    }
  } catch (error) {
    if (batch.length > 0) yield batch
    throw error
  }
  if (batch.length > 0) yield batch
}

async function importFile(
  { path, blocks }: BlockFile,
  writer: ChainWriter,
  signal: AbortSignal,
  onImported: OnImported,
) {
  const inFlight: Promise<void>[] = []
  async function submit(batch: readonly FileBlock[]): Promise<void> {
    const result = await writer.importBlocks(batch.map(({ raw }) => raw))
    onImported(result, batch.at(-1)?.progress ?? 0)
    const { refusal } = result
    if (!refusal) return
    const remedy = refusal.kind === 'unknown-parent' ? ' (is it for this genesis, and are earlier files imported?)' : ''
    throw new KeelsonError(refusal.code, `${path}: ${refusal.message}${remedy}`)
  }

  const failures: unknown[] = []
  try {
    for await (const batch of batchesOf(blocks)) {
      if (inFlight.length === IMPORTS_IN_FLIGHT) await inFlight.shift()
      if (failures.length > 0) break
      signal.throwIfAborted()
      inFlight.push(submit(batch).catch((error) => void failures.push(error)))
    }
  } catch (error) {
    await Promise.all(inFlight)
    failures.push(error)
  }
  await Promise.all(inFlight)
  // The first is the cause: a batch after a refused one only lacks its parent.
  if (failures.length > 0) throw failures[0]
}

/** Finds a mistyped name before the hours that the files ahead of it may take. */
function sizeOf(path: string): number {
  try {
    accessSync(path, constants.R_OK)
    return statSync(path).size
  } catch (error) {
    throw unreadableFile('block file', path, error)
  }
}

/** Whether a new directory should get a public network's genesis for this file. Its first block is put back. */
async function startsPreset(file: BlockFile | undefined, { settings }: CommandContext): Promise<boolean> {
  const first = await file?.blocks.next()
  if (!file || !first || first.done) return false
  const rest = file.blocks
  file.blocks = (async function* () {
    yield first.value
    yield* rest
  })()
  const { hash, parentHash } = decodeBlockHeader(first.value.raw)
  const { genesisHash } = presetInfo(PRESET_NAMES.find((name) => settings[name]) ?? 'mainnet')
  return genesisHash.equals(hash) || genesisHash.equals(parentHash)
}

export async function importFiles(context: CommandContext): Promise<void> {
  const { args, clock, log, signal } = context
  const files: BlockFile[] = args.map((path) => ({ path, size: sizeOf(path), blocks: readBlockFile(path) }))
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0)
  const create = existsSync(context.paths.chain) || (await startsPreset(files[0], context))
  const { reader, writer } = await context.openChain({ create })

  const progress = createProgress(context, 'Importing')
  const startMs = clock.monotonic()
  const totals = { imported: 0, known: 0, transactions: 0 }
  let gas = 0
  let earlierBytes = 0
  const mgasPerSecond = (): string => (gas / 1e6 / (Math.max(1, clock.monotonic() - startMs) / SECOND_MS)).toFixed(1)
  try {
    for (const file of files) {
      await importFile(file, writer, signal, (result, fileProgress) => {
        totals.imported += result.imported
        totals.known += result.known
        totals.transactions += result.transactions
        gas += Number(result.gasUsed)
        const done = (earlierBytes + fileProgress * file.size) / (totalBytes || 1)
        progress.update(done, { block: reader.head().number, 'Mgas/s': mgasPerSecond() })
      })
      earlierBytes += file.size
    }
  } catch (cause) {
    if (!(cause instanceof KeelsonError)) throw cause
    throw new KeelsonError(cause.code, `${messageOf(cause)}; the chain is at block ${reader.head().number}`, { cause })
  } finally {
    progress.clear()
  }
  const { number, hash } = reader.head()
  const elapsed = formatDuration(clock.monotonic() - startMs)
  log.info('Import done', { ...totals, 'Mgas/s': mgasPerSecond(), elapsed, head: number, hash })
}
