import { BlockExecution } from '../../execution/block.ts'
import { decodeBlock } from '../../primitives/block.ts'
import { type Address, type Bytes, toHex } from '../../primitives/bytes.ts'
import { rulesAt } from '../../primitives/rules.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { MiB } from '../../runtime/units.ts'
import { type CallInput, prepareCall, timed } from '../calls/call.ts'
import { DraftState } from '../calls/draft-state.ts'
import type { CallSite } from '../calls/site.ts'
import { limitExceeded, serverError } from '../errors.ts'
import { callTracer } from './call.ts'
import type { TraceOptions } from './options.ts'
import { prestateTracer } from './prestate.ts'
import { structTracer } from './struct.ts'
import type { Recorder, TraceContext } from './types.ts'

/** A trace is copied a few times on its way out, so this bounds a request to some hundreds of MiB. */
const MAX_TRACE_BYTES = 128 * MiB

const TRACERS: Record<TraceOptions['tracer'], (options: TraceOptions, context: TraceContext) => Recorder> = {
  '': structTracer,
  callTracer,
  prestateTracer,
}

function outputBudget(): TraceContext['spend'] {
  let total = 0
  return (bytes) => {
    total += bytes
    if (total <= MAX_TRACE_BYTES) return
    throw limitExceeded(`the trace is over ${MAX_TRACE_BYTES} bytes: use callTracer, disableStack or limit`)
  }
}

export interface BlockTrace {
  /** A child of the site's block. */
  readonly rawBlock: Bytes
  /** Recovered if they are not given. */
  readonly senders?: readonly Address[] | undefined
  /** Gives just this transaction's trace, in place of a list. */
  readonly only?: number | undefined
  readonly options: TraceOptions
}

/** The result is JSON text. */
export function traceBlock(site: CallSite, { rawBlock, senders, only, options }: BlockTrace): string {
  const { header, transactions } = decodeBlock(rawBlock)
  const { config } = site
  const beneficiary = site.beneficiary(header)
  const env = { config, beneficiary, blockHash: site.blockHashes(header) }
  const execution = new BlockExecution(header, new DraftState(site.state), env)
  const context = { rules: rulesAt(config, header), beneficiary, firstLogIndex: 0, spend: outputBudget() }
  const traces: string[] = []
  for (const [index, tx] of transactions.entries()) {
    const sender = senders?.[index] ?? recoverSender(tx)
    if (!sender) throw serverError(`transaction ${index} has a bad signature`)
    const recorder = only === undefined || only === index ? TRACERS[options.tracer](options, context) : undefined
    context.firstLogIndex += execution.applyTransaction(tx, sender, timed(site, recorder?.hooks)).logs.length
    if (!recorder) continue
    if (only !== undefined) return recorder.result()
    traces.push(`{"txHash":"${toHex(tx.hash)}","result":${recorder.result()}}`)
  }
  return `[${traces.join(',')}]`
}

/** The result is JSON text. */
export function traceCall(site: CallSite, input: CallInput & { readonly options: TraceOptions }): string {
  const { tx, rules, beneficiary, run } = prepareCall(site, input)
  const context = { rules, beneficiary, firstLogIndex: 0, spend: outputBudget() }
  const recorder = TRACERS[input.options.tracer](input.options, context)
  run(tx, recorder.hooks)
  return recorder.result()
}
