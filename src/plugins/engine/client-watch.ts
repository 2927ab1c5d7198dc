import { Setbacks } from '../../chain/setbacks.ts'
import type { PluginContext, RpcHandler } from '../../plugin/index.ts'
import { reportStalls, type Stall } from '../../plugin/stalls.ts'
import { fromHex } from '../../primitives/bytes.ts'
import { isEngineError } from '../../rpc/engine/errors.ts'
import { RpcError } from '../../rpc/errors.ts'
import { formatDuration } from '../../runtime/duration.ts'
import { messageOf } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'

/** Three slots, in each of which a client that follows the chain calls twice. */
const SILENCE_MS = 36 * SECOND_MS
const DRIVING_METHOD = /^engine_(newPayload|forkchoiceUpdated)/

interface Answer {
  readonly status?: string
  readonly validationError?: string | null
  readonly payloadStatus?: Answer
}

/** Follows the calls of a consensus client, to say what a late head has to do with it. */
class ClientWatch {
  readonly setbacks: Setbacks
  private readonly context: PluginContext
  private heardAtMs: number | undefined

  constructor(context: PluginContext) {
    this.context = context
    this.setbacks = new Setbacks(context.chain, context.clock)
  }

  watched(handler: RpcHandler, drivesHead: boolean): RpcHandler {
    return async (params, call) => {
      this.heardAtMs = this.context.clock.monotonic()
      if (!drivesHead) return handler(params, call)
      try {
        const answer = (await handler(params, call)) as Answer
        const { status, validationError } = answer.payloadStatus ?? answer
        if (status?.startsWith('INVALID')) this.setbacks.note('blocks_refused', validationError ?? status)
        return answer
      } catch (error) {
        this.noteFailure(error)
        throw error
      }
    }
  }

  absence(): Stall[] {
    const { chain, clock, node, settings } = this.context
    const isSyncing = node.sync.progress() !== undefined
    const seeksTarget = settings.synctarget && (isSyncing || !chain.header(fromHex(settings.synctarget)))
    if (!node.eth.isMerged() || seeksTarget) return []
    const reach = 'check that it calls --authrpc.port with the secret of --authrpc.jwtsecret, and that the clocks agree'
    if (this.heardAtMs === undefined) {
      const why = 'the chain has merged, and no consensus client has called'
      return [{ reason: 'no_consensus_client', why, remedy: `start one, or give --synctarget; if one runs, ${reach}` }]
    }
    const silentMs = clock.monotonic() - this.heardAtMs
    if (silentMs >= SILENCE_MS) {
      const why = `the consensus client last called ${formatDuration(silentMs)} ago`
      return [{ reason: 'consensus_client_silent', why, remedy: `see that it is running and in sync, and ${reach}` }]
    }
    const why = 'the consensus client calls, but names no new head'
    const remedy = 'read its log: it may be syncing, or have no peers'
    return isSyncing ? [] : [{ reason: 'consensus_client_stuck', why, remedy, tentative: true }]
  }

  private noteFailure(error: unknown): void {
    const why = messageOf(error)
    if (isEngineError(error, 'tooDeep')) this.setbacks.note('reorg_too_deep', why)
    else if (isEngineError(error, 'unsupportedFork')) this.setbacks.note('fork_mismatch', why)
    else if (error instanceof RpcError) this.setbacks.note('engine_calls_refused', why)
    else this.setbacks.failed(error)
  }
}

/** Serves the Engine API's methods, and reports the stalls that show in their use. */
export function serveEngineMethods(context: PluginContext, methods: Record<string, RpcHandler>): void {
  const watch = new ClientWatch(context)
  for (const [method, handler] of Object.entries(methods)) {
    context.rpc.add(method, watch.watched(handler, DRIVING_METHOD.test(method)), { authenticated: true })
  }
  reportStalls(context, (pace) => (pace === 'late' ? [...watch.setbacks.stalls(pace), ...watch.absence()] : []))
}
