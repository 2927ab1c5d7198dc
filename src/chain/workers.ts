import type { Drafter } from './drafting.ts'
import type { JobRunner } from './jobs.ts'

/** Where the chain's work runs: in threads, or in their twin. */
export interface Workers {
  /** Runs jobs in the chain thread, which reports each commit before the job that made it ends. */
  readonly writer: JobRunner
  readonly jobs: JobRunner
  readonly drafter?: Drafter | undefined
  /** How many urgent jobs can run at once. */
  readonly checkers: number
  close(): Promise<void>
}
