import type { Header } from '../../primitives/header.ts'
import { limitExceeded, serverError } from '../errors.ts'
import { JsonText } from '../json-text.ts'
import { type BlockNumberOrTag, invalidParams } from '../params.ts'
import type { RpcCall } from '../types.ts'
import type { Backend, ChainSource } from './backend.ts'
import { requireKept } from './history.ts'
import type { LogCriteria, LogFilter, LogQuery } from './log-filter.ts'
import { requireHeader } from './select.ts'

async function numberOf(source: ChainSource, block: BlockNumberOrTag = 'latest'): Promise<number> {
  return typeof block === 'number' ? block : (await requireHeader(source, block)).number
}

async function blocksOf({ source, logLimits }: Backend, criteria: LogCriteria): Promise<LogQuery['blocks']> {
  const { blockHash, fromBlock, toBlock } = criteria
  if (blockHash) {
    const header = await source.header(blockHash)
    if (!header) throw serverError('unknown block')
    requireKept(source, header.number)
    return { hash: blockHash }
  }
  const first = await numberOf(source, fromBlock)
  const last = await numberOf(source, toBlock)
  if (first > last) throw invalidParams('invalid block range params')
  requireKept(source, first)
  if (last > source.head().number) throw invalidParams('block range extends beyond current head block')
  if (last - first >= logLimits.maxBlocks) {
    throw limitExceeded(`block range is over the limit of ${logLimits.maxBlocks} blocks (--rpc.rangelimit)`)
  }
  return { first, last }
}

export async function getLogs(backend: Backend, criteria: LogCriteria, call: RpcCall): Promise<JsonText> {
  const filter = { address: criteria.address, topics: criteria.topics }
  const blocks = await blocksOf(backend, criteria)
  return new JsonText(await backend.source.logs({ filter, blocks, maxLogs: backend.logLimits.maxLogs }, call))
}

/** A block that joined the canonical chain, or left it. */
export interface ChainStep {
  readonly header: Header
  readonly removed: boolean
}

/** The JSON text of their list. */
export async function logsOfStep(
  source: ChainSource,
  { header, removed }: ChainStep,
  filter: LogFilter,
  call?: RpcCall,
): Promise<string> {
  if (header.gasUsed === 0n) return '[]'
  const text = await source.logs({ filter, blocks: { hash: header.hash }, maxLogs: Number.POSITIVE_INFINITY }, call)
  // Every other value of a log is hex, so nothing else matches.
  return removed ? text.replaceAll('"removed":false', '"removed":true') : text
}

/** Watching starts at the head, so only block numbers narrow it. */
export function coversBlock({ fromBlock, toBlock }: LogCriteria, number: number): boolean {
  return (typeof fromBlock !== 'number' || number >= fromBlock) && (typeof toBlock !== 'number' || number <= toBlock)
}
