import type { JobRunner } from '../jobs.ts'

/** Where the chain's work runs: in threads, or in their twin. */
export interface Workers {
  /** Runs jobs in the chain thread, which reports each commit before the job that made it ends. */
  readonly writer: JobRunner
  /** Runs jobs in the flush thread, which writes the tables while the chain thread goes on. */
  readonly flusher: JobRunner
  readonly jobs: JobRunner
  /** How many urgent jobs can run at once. */
  readonly checkers: number
  /** How many other jobs can run beside the chain thread, to warm its state. */
  readonly warmers: number
  close(): Promise<void>
}
