import type { JobRunner } from '../chain/jobs.ts'
import type { ChainReader, ChainWriter, DownloadWriter } from '../chain/types.ts'
import type { Eth } from '../protocols/eth/types.ts'
import { abortable } from '../runtime/abortable.ts'
import type { Environment } from '../runtime/environment.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { HeaderGaps } from './header-gaps.ts'
import type { PeerRates } from './peer-rates.ts'
import type { ProgressMeter } from './progress.ts'
import { Scheduler } from './scheduler.ts'

/** What lasts from one round to the next. */
export interface SyncContext {
  readonly eth: Eth
  readonly chain: ChainReader
  readonly writer: ChainWriter
  readonly downloads: DownloadWriter
  readonly jobs: JobRunner
  readonly rates: PeerRates
  readonly progress: ProgressMeter
  readonly bufferBytes: number
  readonly env: Environment
}

/** One attempt to reach one head. */
export interface Round extends SyncContext {
  /** A task that fails ends the round. */
  readonly tasks: TaskGroup
  readonly signal: AbortSignal
  readonly scheduler: Scheduler
  readonly gaps: HeaderGaps
}

/** However the round ends, its requests are cancelled and its imports have finished by the time this settles. */
export async function runRound<T>(context: SyncContext, cancel: AbortSignal, work: (round: Round) => Promise<T>) {
  const failure = new AbortController()
  const tasks = new TaskGroup(context.env.clock, (_, error) => failure.abort(error))
  const scheduler = new Scheduler(context.eth, context.rates, tasks, context.env)
  context.progress.withQueues(() => scheduler.progress())
  const working = work({ ...context, tasks, signal: tasks.signal, scheduler, gaps: new HeaderGaps(scheduler) })
  try {
    return await abortable(abortable(working, failure.signal), cancel)
  } finally {
    await Promise.allSettled([tasks.stop(), working])
  }
}
