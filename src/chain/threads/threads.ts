import { availableParallelism } from 'node:os'
import type { Log } from '../../runtime/log.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import type { Commit } from '../import/importer.ts'
import type { ThreadSetup } from './thread-messages.ts'
import { type PoolOptions, ThreadPool } from './thread-pool.ts'
import type { Workers } from './workers.ts'
import { GateKeeper } from './write-gate.ts'

/** Beyond this, checking outruns the one thread that executes. */
const MAX_CHECK_THREADS = 6
/** Unmeasured: each thread holds its own EVM and caches, so this bounds memory. */
const MAX_QUERY_THREADS = 4
const IDLE_THREAD_MS = 5 * MINUTE_MS
/** What a burst of calls has made these threads hold is given back soon. */
const IDLE_QUERY_THREAD_MS = 20 * SECOND_MS
/** Execution makes mostly short-lived objects, and a roomy young generation lets them die without being copied. */
const WRITER_YOUNG_GENERATION_MIB = 96
/** Half the default, since there are several such threads. */
const QUERY_YOUNG_GENERATION_MIB = 24

/**
 * One thread that executes blocks, one that flushes them, a pool that checks them, and a pool for everything else, so that
 * no query delays a block.
 */
export function threadedWorkers(setup: ThreadSetup, log: Log, onCommit: (commit: Commit) => void): Workers {
  const cores = availableParallelism()
  const checkers = Math.min(Math.max(1, cores - 1), MAX_CHECK_THREADS)
  const reading = { ...setup, writes: undefined }
  const pool = (own: ThreadSetup, options: Partial<PoolOptions>): ThreadPool =>
    new ThreadPool({
      file: builtFile('chain/threads/thread-main.js'),
      setup: own,
      minThreads: 1,
      maxThreads: 1,
      idleMs: IDLE_THREAD_MS,
      resourceLimits: own.writes ? { maxYoungGenerationSizeMb: WRITER_YOUNG_GENERATION_MIB } : {},
      log,
      onCommit,
      ...options,
    })
  const keepers: GateKeeper[] = []
  function gatedPool(own: ThreadSetup, options: Partial<PoolOptions>): ThreadPool {
    const keeper = setup.writes && new GateKeeper(log)
    if (keeper) keepers.push(keeper)
    return pool({ ...own, gate: keeper?.gate }, { ...options, onPort: (lifeline) => keeper?.watch(lifeline) })
  }
  const writer = gatedPool(setup, {})
  // A block comes first. If that starves the flush, imports wait for it.
  const flusher = gatedPool(reading, { minThreads: 0, isBackground: true })
  const checks = pool(reading, { maxThreads: checkers })
  // One more is the spare, which only brief jobs may use.
  const queryThreads = Math.min(cores, MAX_QUERY_THREADS) + 1
  const queries = pool(reading, {
    maxThreads: queryThreads,
    idleMs: IDLE_QUERY_THREAD_MS,
    isBackground: true,
    resourceLimits: { maxYoungGenerationSizeMb: QUERY_YOUNG_GENERATION_MIB },
  })
  if (setup.preloadsKzg) writer.warmUp()
  return {
    writer,
    flusher,
    checkers,
    warmers: queryThreads - 1,
    jobs: {
      run(job, input, options) {
        if (!options?.urgent) return queries.run(job, input, options)
        // A write usually follows, so its thread loads while this job runs.
        writer.warmUp()
        return checks.run(job, input, options)
      },
    },
    async close() {
      for (const keeper of keepers) keeper.shut()
      await Promise.all([writer.close(), flusher.close(), checks.close(), queries.close()])
    },
  }
}
