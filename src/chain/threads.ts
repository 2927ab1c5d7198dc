import { availableParallelism } from 'node:os'
import { MessagePort } from 'node:worker_threads'
import { Piscina } from 'piscina'
import { KeelsonError, messageOf } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { builtFile, builtModule } from '../runtime/package-files.ts'
import { MINUTE_MS } from '../runtime/units.ts'
import { fromWireError } from '../runtime/wire-error.ts'
import type { Commit } from './importer.ts'
import type { Job, JobOptions, JobRunner } from './jobs.ts'
import { detach, type JobReply, type PackedRequest, packRequest, type ThreadSetup, unpack } from './thread-messages.ts'
import type { Workers } from './workers.ts'
import { GateKeeper } from './write-gate.ts'
import { draftImport } from './write-jobs.ts'

/** Beyond this, checking outruns the one thread that executes. */
const MAX_CHECK_THREADS = 6
/** Unmeasured: each thread holds its own EVM and caches, so this bounds memory. */
const MAX_QUERY_THREADS = 4
const MAX_QUEUED_JOBS = 4096
const IDLE_THREAD_MS = 5 * MINUTE_MS
/** Execution makes mostly short-lived objects, and a roomy young generation lets them die without being copied. */
const WRITER_YOUNG_GENERATION_MIB = 96

/** Threads start with their first job, and one that dies is replaced, unless it was writing. */
class ThreadPool implements JobRunner {
  private readonly setup: ThreadSetup
  private readonly threads: number
  private readonly log: Log
  private readonly onCommit: (commit: Commit) => void
  private pool: Piscina<PackedRequest, ArrayBuffer> | undefined
  private keeper: GateKeeper | undefined
  private closed = false

  constructor(setup: ThreadSetup, threads: number, log: Log, onCommit: (commit: Commit) => void) {
    this.setup = setup
    this.threads = threads
    this.log = log
    this.onCommit = onCommit
  }

  async run<Input, Output>(job: Job<Input, Output>, input: Input, { signal }: JobOptions = {}): Promise<Output> {
    if (this.closed) throw new KeelsonError('STOPPED', 'the chain is closed')
    const pool = this.start()
    if (pool.queueSize >= MAX_QUEUED_JOBS) throw new KeelsonError('BUSY', `${MAX_QUEUED_JOBS} jobs are waiting already`)
    const request = packRequest({ module: builtModule(job.module), name: job.name, input })
    const packed = await pool.run(request, { transferList: [request.bytes], signal }).catch((cause) => {
      signal?.throwIfAborted()
      if (this.closed) throw new KeelsonError('STOPPED', 'the chain is closed')
      throw new KeelsonError('WORKER_FAILED', `a worker thread failed in ${job.name}: ${messageOf(cause)}`, { cause })
    })
    const reply = unpack<JobReply>(packed)
    for (const commit of reply.commits) this.onCommit(commit)
    if ('failure' in reply) throw fromWireError(reply.failure)
    return reply.output as Output
  }

  warmUp(): void {
    if (!this.closed) this.start()
  }

  private start(): Piscina<PackedRequest, ArrayBuffer> {
    if (this.pool) return this.pool
    if (this.setup.writes && !this.setup.drafts) this.keeper ??= new GateKeeper(this.log)
    const pool = new Piscina<PackedRequest, ArrayBuffer>({
      filename: builtFile('chain/thread-main.js').href,
      workerData: { ...this.setup, gate: this.keeper?.gate } satisfies ThreadSetup,
      minThreads: this.setup.drafts ? 0 : 1,
      maxThreads: this.threads,
      idleTimeout: IDLE_THREAD_MS,
      // A thread that waits on an atomic runs no timers, and the database library relies on them.
      atomics: 'disabled',
      recordTiming: false,
      // Flags such as --input-type or a test runner's loader are not for these threads.
      execArgv: process.execArgv.filter((flag) => flag.startsWith('--cpu-prof')),
      resourceLimits: this.setup.writes ? { maxYoungGenerationSizeMb: WRITER_YOUNG_GENERATION_MIB } : {},
    })
    pool.on('message', (message) => message instanceof MessagePort && this.keeper?.watch(message))
    pool.on('error', (error) => {
      this.log.error('A worker thread failed', { error: messageOf(error) })
      // The library does not replace a thread that failed to start, and would keep the waiting jobs for ever.
      if (pool.threads.length > 0 || this.pool !== pool) return
      this.pool = undefined
      void pool.destroy()
    })
    this.pool = pool
    return pool
  }

  async close(): Promise<void> {
    this.closed = true
    this.keeper?.shut()
    await this.pool?.destroy()
  }
}

/**
 * One thread that writes, one that drafts its writes, a pool that checks blocks, and a pool for everything else, so that
 * no query delays a block.
 */
export function threadedWorkers(setup: ThreadSetup, log: Log, onCommit: (commit: Commit) => void): Workers {
  const cores = availableParallelism()
  const checkers = Math.min(Math.max(1, cores - 1), MAX_CHECK_THREADS)
  const reading = { ...setup, writes: undefined }
  const writer = new ThreadPool(setup, 1, log, onCommit)
  const checks = new ThreadPool(reading, checkers, log, onCommit)
  const queries = new ThreadPool(reading, Math.min(cores, MAX_QUERY_THREADS), log, onCommit)
  const drafted: Commit[] = []
  const drafts = new ThreadPool({ ...setup, drafts: true, preloadsKzg: false }, 1, log, (commit) =>
    drafted.push(commit),
  )
  if (setup.preloadsKzg) writer.warmUp()
  return {
    async drafter(request) {
      drafted.length = 0
      const { writes, result } = await drafts.run(draftImport, request)
      // Whoever keeps a block's hash must not keep the megabytes of writes that came with it.
      return { writes, ...detach({ result, commits: drafted.splice(0) }) }
    },
    writer,
    checkers,
    jobs: {
      run(job, input, options) {
        if (!options?.urgent) return queries.run(job, input, options)
        // A write usually follows, so its thread loads while this job runs.
        writer.warmUp()
        return checks.run(job, input, options)
      },
    },
    close: async () => void (await Promise.all([writer.close(), drafts.close(), checks.close(), queries.close()])),
  }
}
