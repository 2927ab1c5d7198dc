import { type Deferred, deferred } from '../../runtime/deferred.ts'
import { RpcError } from '../errors.ts'
import type { RpcCall } from '../types.ts'
import type { Outcome } from './jobs.ts'

/** Enough to spread the cost of a trip thinly, and few enough to leave work for other threads. */
const MAX_BATCH = 32

interface Waiting<Request> {
  readonly request: Request
  readonly caller: RpcCall | undefined
  readonly reply: Deferred<unknown>
}

/**
 * The trip to a worker costs several times as much as a typical call, so calls that arrive together travel together.
 * `run` may leave some unanswered, if one proves slow. Those then go one by one, each in its own caller's turn.
 */
export function callBatcher<Request>(
  run: (requests: readonly Request[], caller?: RpcCall) => Promise<readonly Outcome[]>,
): (request: Request, caller?: RpcCall) => Promise<unknown> {
  const waiting: Waiting<Request>[] = []

  async function send(batch: readonly Waiting<Request>[]): Promise<void> {
    try {
      const requests = batch.map(({ request }) => request)
      const outcomes = await run(requests, batch.length === 1 ? batch[0]?.caller : undefined)
      for (const [index, call] of batch.entries()) {
        const outcome = outcomes[index]
        if (!outcome) void send([call])
        else if ('output' in outcome) call.reply.resolve(outcome.output)
        else call.reply.reject(new RpcError(outcome.code, outcome.message, outcome.data))
      }
    } catch (error) {
      for (const { reply } of batch) reply.reject(error)
    }
  }

  function flush(): void {
    while (waiting.length > 0) void send(waiting.splice(0, MAX_BATCH))
  }

  return (request, caller) => {
    const reply = deferred<unknown>()
    if (waiting.push({ request, caller, reply }) === 1) setImmediate(flush)
    return reply.promise
  }
}
