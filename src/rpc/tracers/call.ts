// callTracer: the tree of calls.
import type { TracedCall, TracedReturn, Tracer } from '../../evm/tracer.ts'
import { toHex, toQuantity } from '../../primitives/bytes.ts'
import type { EventLog } from '../../primitives/receipt.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { HALT_MESSAGES, revertReason } from '../calls/failure.ts'
import type { JsonObject } from '../json/values.ts'
import type { CallTracerConfig } from './options.ts'
import type { Recorder, TraceContext } from './types.ts'

/** Roughly the JSON of a frame or a log, without its data. */
const ENTRY_BYTES = 256

interface CallFrame {
  call: TracedCall
  end?: TracedReturn
  readonly calls: CallFrame[]
  /** `position` is how many of the frame's calls came before the log. */
  readonly logs: { log: EventLog; index: number; position: number }[]
  readonly firstLogIndex: number
}

function frameJson({ call, end, calls, logs }: CallFrame, undone: boolean): JsonObject {
  const { halt, output, gasUsed } = expectDefined(end, 'the end of a call')
  const logsAreGone = undone || halt !== undefined
  const logJson = ({ log, index, position }: CallFrame['logs'][number]): JsonObject => ({
    address: toHex(log.address),
    topics: log.topics.map(toHex),
    data: toHex(log.data),
    index: toQuantity(index),
    position: toQuantity(position),
  })
  return {
    type: call.kind,
    from: toHex(call.from),
    to: halt && call.kind.startsWith('CREATE') ? undefined : toHex(call.to),
    value: call.kind === 'STATICCALL' ? undefined : toQuantity(call.value),
    gas: toQuantity(call.gas),
    gasUsed: toQuantity(gasUsed),
    input: toHex(call.input),
    output: output.length > 0 ? toHex(output) : undefined,
    error: halt && HALT_MESSAGES[halt],
    revertReason: (halt && revertReason(output)) || undefined,
    logs: logs.length > 0 && !logsAreGone ? logs.map(logJson) : undefined,
    calls: calls.length > 0 ? calls.map((inner) => frameJson(inner, logsAreGone)) : undefined,
  }
}

export function callTracer(config: CallTracerConfig, context: TraceContext): Recorder {
  const open: CallFrame[] = []
  let top: CallFrame
  let gasLimit = 0n
  let logIndex = context.firstLogIndex
  const hooks: Tracer = {
    startTransaction(tx) {
      gasLimit = tx.gasLimit
    },
    enter(call) {
      const frame = { call, calls: [], logs: [], firstLogIndex: logIndex }
      if (call.depth === 0) top = frame
      else if (!config.onlyTopCall) {
        context.spend(ENTRY_BYTES + 2 * call.input.length)
        open.at(-1)?.calls.push(frame)
      }
      open.push(frame)
    },
    exit(end) {
      const frame = expectDefined(open.pop(), 'an open call')
      if (!config.onlyTopCall) context.spend(2 * end.output.length)
      frame.end = end
      if (end.halt) logIndex = frame.firstLogIndex
    },
    log(log) {
      const frame = open.at(-1)
      if (config.withLog) frame?.logs.push({ log, index: logIndex++, position: frame.calls.length })
    },
    // The top frame reports the gas of the whole transaction.
    endTransaction(result) {
      top.call = { ...top.call, gas: gasLimit }
      top.end = { ...result, depth: 0 }
    },
  }
  return { hooks, result: () => JSON.stringify(frameJson(top, false)) }
}
