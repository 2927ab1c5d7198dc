import { verifySharedHeaderRules } from '../../consensus/shared-rules.ts'
import { decodeBlockHeader } from '../../primitives/block.ts'
import { toHex } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { encodeReceipt } from '../../primitives/receipt.ts'
import { asCallBlockOverrides, asStateOverrides } from '../calls/override-params.ts'
import { asTransactionRequest } from '../calls/request.ts'
import { serverError } from '../errors.ts'
import { hexIfAny } from '../json/values.ts'
import { JsonText } from '../json-text.ts'
import {
  asBlockNumber,
  asBlockSelector,
  asData,
  asHash,
  asUint64,
  type BlockSelector,
  objectOf,
  optional,
  readParams,
} from '../params.ts'
import { asTraceOptions, type TraceOptions } from '../tracers/options.ts'
import type { BlockTrace } from '../tracers/trace.ts'
import type { RpcCall } from '../types.ts'
import type { Backend } from './backend.ts'
import { unlessIndexing } from './history.ts'
import {
  asBlockHash,
  asBlockOrLatest,
  findBlock,
  findExecutedBlock,
  findHeader,
  findIncluded,
  statePoint,
} from './select.ts'
import { findRawTransaction } from './transactions.ts'

/** A block takes far longer to trace than a call takes to run. */
const BLOCK_TRACE_TIMEOUT_MS = 60_000

const asCallSetting = objectOf({
  txIndex: optional(asUint64),
  stateOverrides: optional(asStateOverrides),
  blockOverrides: optional(asCallBlockOverrides),
})

const asCallTraceOptions = (value: unknown) => ({ options: asTraceOptions(value), ...asCallSetting(value ?? {}) })

function found<T>(value: T | undefined, selector: BlockSelector): T {
  if (value !== undefined) return value
  throw serverError(`block ${typeof selector === 'object' ? toHex(selector.hash) : `#${selector}`} not found`)
}

export function addDebugMethods(backend: Backend): void {
  const { rpc, source } = backend
  const blockOf = async (selector: BlockSelector) => found(await findBlock(backend, selector), selector)

  async function trace(header: Header, input: BlockTrace, call: RpcCall): Promise<JsonText> {
    if (header.number === 0) throw serverError('genesis is not traceable')
    const timeoutMs = input.options.timeout ?? BLOCK_TRACE_TIMEOUT_MS
    return new JsonText(await source.run('traceBlock', { hash: header.parentHash }, input, timeoutMs, call))
  }

  async function traceStored(selector: BlockSelector, options: TraceOptions, call: RpcCall): Promise<JsonText> {
    const { block, senders } = await blockOf(selector)
    return trace(block.header, { rawBlock: block.raw, senders, options }, call)
  }

  rpc.add('debug_getRawHeader', async (params) => {
    const [selector] = readParams(params, asBlockSelector)
    // As in geth, only a hash finds the header of a block that was dropped.
    const header =
      typeof selector === 'object' ? await findHeader(source, selector) : (await blockOf(selector)).block.header
    return toHex(found(header, selector).raw)
  })
  rpc.add('debug_getRawBlock', async (params) =>
    toHex((await blockOf(...readParams(params, asBlockSelector))).block.raw),
  )
  rpc.add('debug_getRawReceipts', async (params) => {
    const [selector] = readParams(params, asBlockSelector)
    const { receipts } = found(await findExecutedBlock(backend, selector), selector)
    return receipts.map((receipt) => toHex(encodeReceipt(receipt)))
  })
  rpc.add('debug_getRawTransaction', async (params) =>
    hexIfAny(await findRawTransaction(backend, ...readParams(params, asHash))),
  )

  rpc.add('debug_traceBlockByNumber', (params, call) =>
    traceStored(...readParams(params, asBlockNumber, asTraceOptions), call),
  )
  rpc.add('debug_traceBlockByHash', (params, call) =>
    traceStored(...readParams(params, asBlockHash, asTraceOptions), call),
  )
  rpc.add('debug_traceBlock', async (params, call) => {
    const [rawBlock, options] = readParams(params, asData, asTraceOptions)
    const header = decodeBlockHeader(rawBlock)
    const parent = await source.header(header.parentHash)
    // The header's gas limit and excess blob gas bound the work, so the caller may not make them up.
    if (parent) verifySharedHeaderRules(source.config, header, parent)
    return trace(header, { rawBlock, options }, call)
  })
  rpc.add('debug_traceTransaction', async (params, call) => {
    const [hash, options] = readParams(params, asHash, asTraceOptions)
    const included = await unlessIndexing(source, () => findIncluded(source, hash))
    if (!included) throw serverError('transaction not found')
    const { block, senders, index } = included
    return trace(block.header, { rawBlock: block.raw, senders, only: index, options }, call)
  })
  rpc.add('debug_traceCall', async (params, call) => {
    const [request, selector, config] = readParams(params, asTransactionRequest, asBlockOrLatest, asCallTraceOptions)
    const { txIndex, ...rest } = config
    const input = { ...rest, request }
    const { timeout } = input.options
    if (txIndex === undefined) {
      return new JsonText(await source.run('traceCall', await statePoint(backend, selector), input, timeout, call))
    }
    const { block, senders } = await blockOf(selector)
    const { number, hash, parentHash } = block.header
    if (number === 0) throw serverError('txIndex: no transaction in genesis')
    if (txIndex > 0 && txIndex >= block.transactions.length) {
      throw serverError(`txIndex: transaction index ${txIndex} out of range for block ${toHex(hash)}`)
    }
    const within = { rawBlock: block.raw, senders, txIndex: Number(txIndex) }
    const timeoutMs = timeout ?? BLOCK_TRACE_TIMEOUT_MS
    return new JsonText(await source.run('traceCall', { hash: parentHash }, { ...input, within }, timeoutMs, call))
  })
}
