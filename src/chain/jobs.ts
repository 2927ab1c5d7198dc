import type { ConsensusEngine } from '../consensus/engine.ts'
import type { Client, UsualTime } from '../runtime/fair-queue.ts'
import type { ChainReader } from './types.ts'

/** What a job finds in whichever thread runs it. */
export interface JobContext {
  readonly chain: ChainReader
  readonly engine: ConsensusEngine
}

/**
 * Work for a worker thread. Input and output are plain data: objects, arrays, maps, bigints and buffers. An input's
 * field `shared` may hold a `SharedArrayBuffer`.
 */
export interface Job<Input, Output> {
  readonly module: string
  readonly name: string
  run(input: Input, context: JobContext): Output | Promise<Output>
}

/**
 * A worker imports `module` and finds the job under `name`, so export it by that name.
 * @example export const headNumber = defineJob(import.meta.url, 'headNumber', (_, { chain }) => chain.head().number)
 */
export function defineJob<Input, Output>(
  module: string,
  name: string,
  run: Job<Input, Output>['run'],
): Job<Input, Output> {
  return { module, name, run }
}

export interface JobOptions {
  /** A job that is running stops at its next `checkpoint`, as in the EVM. If it reaches none, its thread is replaced. */
  readonly signal?: AbortSignal | undefined
  /** A job that has had a thread for this long is stopped in the same way, and rejects with `TIMED_OUT`. */
  readonly timeoutMs?: number | undefined
  /**
   * Whom it is for, if not the node itself. Clients take fair turns, and are refused with `BUSY` when they ask too much.
   * Such a job may be stopped and started again, so it must change nothing, and its input must stay as it is.
   */
  readonly client?: Client | undefined
  /** Shared by a client's job and others like it. The runner keeps it up, and puts quick kinds of job first. */
  readonly usual?: UsualTime | undefined
  /** Runs on the threads that check blocks, where no RPC call can hold it up. For short or time-critical work. */
  readonly urgent?: boolean | undefined
}

export interface JobRunner {
  /**
   * An error arrives with the same `code`, `message` and `data`, but not its subclass. Rejects with `BUSY` when the
   * queue is full.
   */
  run<Input, Output>(job: Job<Input, Output>, input: Input, options?: JobOptions): Promise<Output>
}

/** Runs jobs in the caller's thread. */
export function runnerIn(context: JobContext): JobRunner {
  return {
    async run(job, input, { signal } = {}) {
      // Never inside the caller's own turn, as with a real thread.
      await Promise.resolve()
      signal?.throwIfAborted()
      return job.run(input, context)
    },
  }
}
