import { BlockExecution } from '../../execution/block.ts'
import { decodeBlock } from '../../primitives/block.ts'
import { type Address, type Bytes, toHex } from '../../primitives/bytes.ts'
import { rulesAt } from '../../primitives/rules.ts'
import type { Transaction } from '../../primitives/transaction.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { gathered } from '../../runtime/checkpoint.ts'
import { MiB } from '../../runtime/units.ts'
import { type CallInput, prepareCall, timed } from '../calls/call.ts'
import { ScratchState } from '../calls/scratch-state.ts'
import type { CallSite } from '../calls/site.ts'
import { limitExceeded, serverError } from '../errors.ts'
import { callTracer } from './call.ts'
import type { TraceOptions } from './options.ts'
import { prestateTracer } from './prestate.ts'
import { structTracer } from './struct.ts'
import type { Recorder, TraceContext } from './types.ts'

/** A trace is copied a few times on its way out, so this bounds a request to some hundreds of MiB. */
const MAX_TRACE_BYTES = 128 * MiB

function createRecorder({ tracer, config }: TraceOptions, context: TraceContext): Recorder {
  if (tracer === 'callTracer') return callTracer(config, context)
  return tracer === 'prestateTracer' ? prestateTracer(config, context) : structTracer(config, context)
}

function outputBudget(): TraceContext['spend'] {
  let total = 0
  return (bytes) => {
    total += bytes
    gathered(bytes)
    if (total <= MAX_TRACE_BYTES) return
    throw limitExceeded(`the trace is over ${MAX_TRACE_BYTES} bytes: use callTracer, disableStack or limit`)
  }
}

export interface TracedBlock {
  /** A child of the site's block. */
  readonly rawBlock: Bytes
  /** Recovered if they are not given. */
  readonly senders?: readonly Address[] | undefined
}

export interface BlockTrace extends TracedBlock {
  /** Gives just this transaction's trace, in place of a list. */
  readonly only?: number | undefined
  readonly options: TraceOptions
}

export interface CallTrace extends CallInput {
  /** Runs the call in this block, in place of the transaction at that index. */
  readonly within?: (TracedBlock & { readonly txIndex: number }) | undefined
  readonly options: TraceOptions
}

/** Runs a block's transactions one at a time, on a scratch copy of the site's state. */
function replayOf(site: CallSite, { rawBlock, senders }: TracedBlock) {
  const { header, transactions } = decodeBlock(rawBlock)
  const { config } = site
  const beneficiary = site.beneficiary(header)
  const state = new ScratchState(site.state)
  const execution = new BlockExecution(header, state, { config, beneficiary, blockHash: site.blockHashes(header) })
  const context = { rules: rulesAt(config, header), beneficiary, firstLogIndex: 0, spend: outputBudget() }
  function apply(tx: Transaction, index: number, recorder?: Recorder): void {
    const sender = senders?.[index] ?? recoverSender(tx)
    if (!sender) throw serverError(`transaction ${index} has a bad signature`)
    context.firstLogIndex += execution.applyTransaction(tx, sender, timed(site, recorder?.hooks)).logs.length
  }
  return { header, transactions, state, execution, context, apply }
}

/** The result is JSON text. */
export function traceBlock(site: CallSite, { only, options, ...block }: BlockTrace): string {
  const { transactions, context, apply } = replayOf(site, block)
  const traces: string[] = []
  for (const [index, tx] of transactions.entries()) {
    const recorder = only === undefined || only === index ? createRecorder(options, context) : undefined
    apply(tx, index, recorder)
    if (!recorder) continue
    if (only !== undefined) return recorder.result()
    traces.push(`{"txHash":"${toHex(tx.hash)}","result":${recorder.result()}}`)
  }
  return `[${traces.join(',')}]`
}

function startOfCall(site: CallSite, { within }: CallTrace): { at: CallSite; firstLogIndex: number } {
  if (!within) return { at: site, firstLogIndex: 0 }
  const { header, transactions, state, execution, context, apply } = replayOf(site, within)
  for (const [index, tx] of transactions.slice(0, within.txIndex).entries()) apply(tx, index)
  execution.flush()
  return { at: { ...site, header, state }, firstLogIndex: context.firstLogIndex }
}

/** The result is JSON text. */
export function traceCall(site: CallSite, input: CallTrace): string {
  const { at, firstLogIndex } = startOfCall(site, input)
  const { tx, rules, beneficiary, run } = prepareCall(at, input)
  const recorder = createRecorder(input.options, { rules, beneficiary, firstLogIndex, spend: outputBudget() })
  run(tx, recorder.hooks)
  return recorder.result()
}
