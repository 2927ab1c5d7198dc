import { randomInt } from 'node:crypto'
import { totalmem } from 'node:os'
import { join } from 'node:path'
import { createEngine } from '../consensus/create.ts'
import type { ConsensusEngine } from '../consensus/engine.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import type { Genesis } from '../primitives/genesis.ts'
import type { Environment } from '../runtime/environment.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { runAtOnce, type StepRunner } from '../runtime/steps.ts'
import { MiB } from '../runtime/units.ts'
import { type Database, damaged, type FiledDatabase } from '../store/database.ts'
import { lockDirectory } from '../store/lock.ts'
import { createMemoryDatabase } from '../store/memory.ts'
import { adoptHistoryLimits, type HistoryOptions } from './history/limits.ts'
import { HistoryUpkeep } from './history/upkeep.ts'
import type { Commit, WriteOptions } from './import/importer.ts'
import { QueuedWriter } from './import/writer.ts'
import type { JobRunner } from './jobs.ts'
import { adoptDatabase, openFolder } from './migration/open-current.ts'
import { StoredChain } from './reader.ts'
import { dropFlushed } from './recent/flush.ts'
import { RecentWriter } from './recent/recent-writer.ts'
import { type ChainStore, openChainStore, recoverJournal } from './stored/chain-store.ts'
import { type AnyGenesis, discardingGenesis, updatingGenesis, writingGenesis } from './stored/genesis.ts'
import { adoptRules } from './stored/rulebooks.ts'
import type { Workers } from './threads/workers.ts'
import type { ChainReader, ChainWriter, DownloadWriter } from './types.ts'

export interface ChainOptions {
  /** The chain's folder, which is locked while it is open. Without one, the chain is in memory. */
  readonly path?: string | undefined
  /** For a chain in memory: a database that outlives it, so that a simulation can restart a node. */
  readonly database?: Database | undefined
  /** Starts a new chain. For a stored one it must be the same genesis, and may schedule forks that are still ahead. */
  readonly genesis?: AnyGenesis | undefined
  /** Asked for only if there is neither a stored chain nor `genesis`. */
  readonly defaultGenesis?: (() => Promise<Genesis>) | undefined
  /** Runs the work on a large genesis. By default nothing else runs meanwhile. */
  readonly runSteps?: StepRunner | undefined
  /** On by default for a chain on disk. Worker threads use the system's clock. */
  readonly threads?: boolean | undefined
  /** For a node that must keep up with a network whose blocks often verify KZG proofs. It costs seconds of one core. */
  readonly preloadsKzg?: ((chain: ChainReader) => boolean) | undefined
  readonly fakePow?: boolean | undefined
  /** Where Ethash's caches are kept. By default inside `path`. */
  readonly ethashCacheDir?: string | undefined
  /** How many blocks keep their undo records. `Infinity` makes an archive. */
  readonly stateHistory?: number | undefined
  /** Limits on bodies, receipts and the transaction index. They are applied as the head moves, and by `tidyHistory`. */
  readonly history?: HistoryOptions | undefined
  /** Memory for a flush of the journal. By default a share of what the process may use. */
  readonly cacheBytes?: number | undefined
  /** Keeps an index of trie nodes by hash, which serving fast sync needs. Left as it is when undefined. */
  readonly indexNodes?: boolean | undefined
  /** Whether this is a light client's chain. A chain with blocks cannot change kind. Left as it is when undefined. */
  readonly headersOnly?: boolean | undefined
  /** Stops a long opening, such as a migration, which then throws the signal's reason. */
  readonly signal?: AbortSignal | undefined
}

export interface Chain {
  readonly reader: ChainReader
  readonly writer: ChainWriter
  readonly downloads: DownloadWriter
  readonly engine: ConsensusEngine
  readonly jobs: JobRunner
  /** Indexes and drops what the limits on history call for, without waiting for the head to move. */
  tidyHistory(): Promise<void>
  /** Finishes the write in progress, then frees the folder. */
  close(): Promise<void>
}

const DEFAULT_STATE_HISTORY = 90_000

/** A container's limit counts, not its host's memory. */
export function defaultCacheBytes(limit = process.constrainedMemory(), machine = totalmem()): number {
  return Math.min(512 * MiB, Math.floor(Math.min(limit || machine, machine) / 8))
}

function writeOptions({
  stateHistory = DEFAULT_STATE_HISTORY,
  cacheBytes = defaultCacheBytes(),
}: ChainOptions): WriteOptions {
  // A flush holds its layers, and several times as much in changed pages.
  return { stateHistory, flushBytes: cacheBytes / 8 }
}

/** Opens a chain, or changes nothing but its format and throws `DATADIR_IN_USE`, `NEWER_FORMAT`, `GENESIS_MISMATCH` and the like. */
export async function openChain(options: ChainOptions, environment: Environment): Promise<Chain> {
  const { path } = options
  const lock = path === undefined ? undefined : await lockDirectory(path)
  let database: FiledDatabase | undefined
  const release = async (): Promise<void> => {
    await database?.close()
    await lock?.release()
  }
  try {
    database =
      path === undefined
        ? await adoptDatabase(options.database ?? createMemoryDatabase())
        : await openFolder(path, { ...environment, signal: options.signal })
    const store = openChainStore(database)
    await settleGenesis(store, options)
    adoptRules(store, options.fakePow ?? false)
    settleKind(store, options)
    return await startChain(store, options, environment, release)
  } catch (error) {
    await release()
    throw error
  }
}

async function settleGenesis(store: ChainStore, options: ChainOptions): Promise<void> {
  const { genesis, defaultGenesis, path, runSteps = async (_, steps) => runAtOnce(steps) } = options
  if (store.meta.holdsChain()) {
    recoverJournal(store)
    return genesis && runSteps('Checking the genesis', updatingGenesis(store, genesis))
  }
  if (store.allocation.isUnfinished) await runSteps('Discarding an unfinished genesis', discardingGenesis(store))
  if ([...store.database.tables.values()].some((table) => table.size().entries > 0)) {
    throw damaged('it holds records, but not its format')
  }
  const first = genesis ?? (await defaultGenesis?.())
  if (!first) throw new KeelsonError('NO_CHAIN', 'the data directory holds no chain: run `keelson init GENESIS.json`')
  await runSteps('Writing the genesis', writingGenesis(store, first, path === undefined ? 0 : randomInt(2 ** 30)))
  recoverJournal(store)
}

function settleKind(store: ChainStore, options: ChainOptions): void {
  const { meta, state } = store
  const { headersOnly, indexNodes } = options
  const isLight = meta.find('headersOnly') !== undefined
  if (headersOnly !== undefined && headersOnly !== isLight) {
    const chain = new StoredChain(store)
    if (chain.historyHead().number > 0) {
      const holds = isLight ? "a light client's headers: use --syncmode light, or" : 'a full chain: for a light client,'
      throw new KeelsonError('WRONG_SYNC_MODE', `the data directory holds ${holds} pick another --datadir`)
    }
    new RecentWriter(store, chain.recent, writeOptions(options).flushBytes).settle()
    store.write(() => {
      for (const marker of ['headersOnly', 'historyHead'] as const) meta.set(marker, headersOnly ? 0 : undefined)
    })
  }
  if (indexNodes !== undefined && indexNodes !== state.nodeIndex.enabled)
    store.write(() => state.indexNodes(indexNodes))
}

/** Ethash takes seconds to make each epoch's cache. After a merge, a light client checks no seals. */
function hasQuickSeals({ engine, terminalTotalDifficultyPassed }: ChainConfig): boolean {
  return engine.kind === 'clique' || terminalTotalDifficultyPassed === true
}

async function startChain(
  store: ChainStore,
  options: ChainOptions,
  environment: Environment,
  release: () => Promise<void>,
): Promise<Chain> {
  const { path, threads = true, fakePow } = options
  const ethash = { fakePow, ethashCacheDir: options.ethashCacheDir ?? (path && join(path, 'ethash')) }
  const writes = writeOptions(options)
  const chain = new StoredChain(store)
  adoptHistoryLimits(chain, options.history)
  dropFlushed(store)
  store.blocks.dropExpired()
  const engine = createEngine(chain.config, { ...ethash, clock: environment.clock })
  const report = (commit: Commit): void => writer.report(commit)

  // Each side is loaded only if it is used: a main thread with workers never needs the EVM.
  let workers: Workers
  if (path !== undefined && threads) {
    const setup = { path, ethash, writes, preloadsKzg: !options.headersOnly && options.preloadsKzg?.(chain) }
    workers = (await import('./threads/threads.ts')).threadedWorkers(setup, environment.log, report)
    if (options.headersOnly && hasQuickSeals(chain.config)) {
      workers = (await import('./threads/header-workers.ts')).withHeadersInThread(
        workers,
        { chain, engine },
        writes,
        report,
      )
    }
  } else {
    workers = (await import('./threads/in-thread.ts')).inThreadWorkers({ chain, engine }, writes, report)
  }
  const writer = new QueuedWriter(chain, workers, environment)
  const upkeep = new HistoryUpkeep(chain, workers.flusher, writes.flushBytes, environment)
  writer.updates.subscribe(() => upkeep.wake())
  writer.flushes.ended.subscribe(() => {
    chain.refresh()
    upkeep.wake()
  })

  let closing: Promise<void> | undefined
  const close = async (): Promise<void> => {
    await Promise.all([writer.close(), upkeep.close()])
    await workers.close()
    await release()
  }
  return {
    reader: chain,
    writer,
    downloads: writer,
    engine,
    jobs: workers.jobs,
    async tidyHistory() {
      // A stop may have cut it short, and on an idle chain no commit would ask for it again.
      if (chain.recent.pendingFlush) await writer.flushes.start()
      await upkeep.finish()
    },
    close: () => (closing ??= close()),
  }
}
