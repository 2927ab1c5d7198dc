// The work that a full node's methods hand to worker threads.
import { defineJob, type Job } from '../../chain/jobs.ts'
import type { BlockRef, ChainReader } from '../../chain/types.ts'
import { type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { LruCache } from '../../runtime/lru.ts'
import { MiB } from '../../runtime/units.ts'
import type { Operation } from '../calls/operations.ts'
import { RpcCode, RpcError, serverError, toRpcError } from '../errors.ts'
import type { StatePoint } from '../eth/backend.ts'
import { bloomTerms, collectLogs, type LogQuery, type WrittenLog, writeLog } from '../eth/log-filter.ts'
import { tipPercentiles } from '../eth/tips.ts'
import { blockLogsJson } from '../json/receipt.ts'

/** For each thread. Indexers and watchers ask about the same recent blocks with different filters. */
const LOG_CACHE_BYTES = 16 * MiB
const CACHE_ENTRY_BYTES = 256
/** Past this, the trip to a thread is cheap beside the work, which is better shared among threads. */
const BATCH_SLICE_MS = 10

export type TimedJob<Input, Output> = Job<Input & { readonly timeoutMs: number }, Output>

export interface OperationRequest {
  readonly name: Operation
  readonly at: StatePoint
  readonly input: unknown
}

export type Outcome = { readonly output: unknown } | Pick<RpcError, 'code' | 'message' | 'data'>

export function timedOut(timeoutMs: number): RpcError {
  return new RpcError(RpcCode.unavailable, `execution aborted (timeout = ${timeoutMs} ms)`)
}

/** By the system's clock, since no other moves while a job holds its thread. */
export function deadline(timeoutMs: number): () => void {
  const endMs = performance.now() + timeoutMs
  return () => {
    if (performance.now() > endMs) throw timedOut(timeoutMs)
  }
}

function executedBlock(chain: ChainReader, ref: BlockRef) {
  const block = chain.block(ref)
  const receipts = chain.receipts(ref)
  if (!block || !receipts) throw serverError('the receipts of that block are not available')
  return { block, receipts }
}

/** Loaded on first use, so that the main thread does without the EVM. */
let execution: Promise<typeof import('./site.ts')> | undefined

/** Answers at least the first request, and the next ones for as long as they are quick. */
export const runOperations: TimedJob<{ requests: readonly OperationRequest[]; gasCap: bigint }, Outcome[]> = defineJob(
  import.meta.url,
  'runOperations',
  async ({ requests, gasCap, timeoutMs }, context) => {
    execution ??= import('./site.ts')
    const operate = (await execution).operator(context, gasCap)
    const endMs = performance.now() + BATCH_SLICE_MS
    const outcomes: Outcome[] = []
    for (const request of requests) {
      try {
        outcomes.push({ output: operate(request, deadline(timeoutMs)) })
      } catch (error) {
        const { code, message, data } = toRpcError(error)
        outcomes.push({ code, message, data })
      }
      if (performance.now() > endMs) break
    }
    return outcomes
  },
)

const writtenLogs = new LruCache<Key, readonly WrittenLog[]>(LOG_CACHE_BYTES, (logs) =>
  logs.reduce((bytes, { text }) => bytes + text.length + CACHE_ENTRY_BYTES, CACHE_ENTRY_BYTES),
)

function logsOf(chain: ChainReader, hash: Hash): readonly WrittenLog[] {
  const known = writtenLogs.get(keyOf(hash))
  if (known) return known
  const logs = blockLogsJson(executedBlock(chain, hash)).map(writeLog)
  writtenLogs.set(keyOf(hash), logs)
  return logs
}

export const findLogs: TimedJob<LogQuery, string> = defineJob(import.meta.url, 'findLogs', (query, { chain }) => {
  const { blocks, filter } = query
  if ('hash' in blocks) return collectLogs(query, [logsOf(chain, blocks.hash)])
  const checkTime = deadline(query.timeoutMs)
  function* candidates(first: number, last: number): Iterable<readonly WrittenLog[]> {
    for (const number of chain.blocksWithLogs(first, last, bloomTerms(filter))) {
      checkTime()
      const hash = chain.canonicalHash(number)
      if (hash) yield logsOf(chain, hash)
    }
  }
  return collectLogs(query, candidates(blocks.first, blocks.last))
})

export const findTips: TimedJob<{ hashes: readonly Hash[]; percentiles: readonly number[] }, bigint[][]> = defineJob(
  import.meta.url,
  'findTips',
  ({ hashes, percentiles, timeoutMs }, { chain }) => {
    const checkTime = deadline(timeoutMs)
    return hashes.map((hash) => {
      checkTime()
      return tipPercentiles(executedBlock(chain, hash), percentiles)
    })
  },
)
