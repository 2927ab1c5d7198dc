// A worker's side of its pool.

import { getPriority, setPriority } from 'node:os'
import { parentPort, workerData } from 'node:worker_threads'
import { lengthGauge, watchThread } from '../../runtime/checkpoint.ts'
import { expectDefined, KeelsonError } from '../../runtime/errors.ts'
import { isLoadFailure } from '../../runtime/loading.ts'
import { toWireError } from '../../runtime/wire-error.ts'
import type { Commit } from '../import/importer.ts'
import { gatherer, releaseGathered } from './thread-memory.ts'
import {
  type Answer,
  type Assignment,
  type JobRequest,
  packReply,
  type ThreadData,
  unpackRequest,
} from './thread-messages.ts'

/** A third of the share of a busy core that the chain's own threads get. */
const BACKGROUND_NICENESS = 5
const MAX_NICENESS = 19

type Outcome = Omit<Answer, 'usedMs'>

const { setup, stop, tally, isBackground }: ThreadData = workerData

export const threadSetup: unknown = setup

function giveWay(): void {
  try {
    // Only on Linux does a thread have a priority of its own.
    if (process.platform === 'linux') setPriority(Math.min(getPriority() + BACKGROUND_NICENESS, MAX_NICENESS))
  } catch {
    // Some sandboxes forbid it, and the node works without.
  }
}

/** Answers the pool's requests one at a time. `finish` follows each job, and gives the commits that it made. */
export function serveJobs(run: (request: JobRequest) => Promise<unknown>, finish: () => Commit[]): void {
  async function answer({ request, isTrial, isStoppable, isForClient }: Assignment): Promise<Outcome> {
    const provesLong = isTrial ? lengthGauge() : undefined
    let isInterrupted = false
    function watch(gas: number): void {
      isInterrupted ||= Atomics.load(stop, 0) !== 0 || provesLong?.(gas) === true
      if (isInterrupted) throw new KeelsonError('INTERRUPTED', 'the job was interrupted')
    }
    watchThread(isForClient || isStoppable ? watch : undefined, isForClient ? gatherer(tally) : undefined)
    const outcome = await run(unpackRequest(request)).then(
      (output) => ({ output }),
      (error: unknown) => ({ error }),
    )
    watchThread()
    const commits = finish()
    // A job may have caught the interruption, so what it gave means nothing.
    if (isInterrupted) return {}
    const failed = (error: unknown): Outcome => ({
      reply: packReply({ failure: toWireError(error), commits }),
      isSpoilt: isLoadFailure(error),
    })
    if ('error' in outcome) return failed(outcome.error)
    try {
      return { reply: packReply({ ...outcome, commits }) }
    } catch (error) {
      return failed(error)
    }
  }

  const port = expectDefined(parentPort ?? undefined, 'the port to the pool')
  async function serve(assignment: Assignment): Promise<void> {
    const startMs = performance.now()
    const message: Answer = { ...(await answer(assignment)), usedMs: performance.now() - startMs }
    port.postMessage(message, message.reply instanceof ArrayBuffer ? [message.reply] : [])
  }
  port.on('message', (assignment: Assignment) => serve(assignment).then(() => releaseGathered(tally)))
  if (isBackground) giveWay()
  port.postMessage('ready')
}
