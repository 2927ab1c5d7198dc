// The work that a full node's methods hand to worker threads.

import { defineJob, type Job } from '../../chain/jobs.ts'
import type { AccountProof, ChainReader } from '../../chain/types.ts'
import { type Address, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { checkpoint, lengthGauge, watched } from '../../runtime/checkpoint.ts'
import { isLoadFailure, lazyModule } from '../../runtime/loading.ts'
import { LruCache } from '../../runtime/lru.ts'
import { MiB } from '../../runtime/units.ts'
import type { Operation } from '../calls/operations.ts'
import { RpcCode, RpcError, serverError, toRpcError } from '../errors.ts'
import type { StatePoint } from '../eth/backend.ts'
import { readKept } from '../eth/history.ts'
import { bloomTerms, collectLogs, type LogQuery, type WrittenLog, writeLog } from '../eth/log-filter.ts'
import { tipPercentiles } from '../eth/tips.ts'
import { blockLogsJson } from '../json/receipt.ts'

/** For each thread. Indexers and watchers ask about the same recent blocks with different filters. */
const LOG_CACHE_BYTES = 16 * MiB
const CACHE_ENTRY_BYTES = 256
/** Past this, the trip to a thread is cheap beside the work, which is better shared among threads. */
const BATCH_SLICE_MS = 10
/** About what reading one block's receipts costs, on the scale of checkpoints. */
const BLOCK_READ_GAS = 100_000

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

function executedBlock(chain: ChainReader, hash: Hash) {
  const executed = readKept(chain, chain.header(hash)?.number, () => {
    const [block, receipts] = [chain.block(hash), chain.receipts(hash)]
    return block && receipts && { block, receipts }
  })
  if (!executed) throw serverError('the receipts of that block are not available')
  return executed
}

/** Loaded on first use, so that the main thread does without the EVM. */
const loadSite = lazyModule(() => import('./site.ts'))

/** Answers a lone request. Of several, it answers the first ones, for as long as they are brief. */
export const runOperations: TimedJob<{ requests: readonly OperationRequest[]; gasCap: bigint }, Outcome[]> = defineJob(
  import.meta.url,
  'runOperations',
  async ({ requests, gasCap, timeoutMs }, context) => {
    const operate = (await loadSite()).operator(context, gasCap)
    const endMs = performance.now() + BATCH_SLICE_MS
    const outcomes: Outcome[] = []
    for (const request of requests) {
      const checkTime = deadline(timeoutMs)
      const provesLong = requests.length > 1 ? lengthGauge() : undefined
      let isLong = false
      const watch = (gas: number): void => {
        isLong ||= provesLong?.(gas) === true
        if (isLong) throw new Error('too long for a batch')
        checkTime()
      }
      try {
        outcomes.push({ output: watched(watch, () => operate(request, checkTime)) })
      } catch (error) {
        if (isLong) break
        if (isLoadFailure(error)) throw error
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
      checkpoint(BLOCK_READ_GAS)
      const hash = chain.canonicalHash(number)
      if (hash) yield logsOf(chain, hash)
    }
  }
  return collectLogs(query, candidates(blocks.first, blocks.last))
})

export const findProof: TimedJob<{ hash: Hash; address: Address; slots: readonly Hash[] }, AccountProof> = defineJob(
  import.meta.url,
  'findProof',
  ({ hash, address, slots }, { chain }) => chain.prove(hash, address, slots),
)

export const findTips: TimedJob<{ hashes: readonly Hash[]; percentiles: readonly number[] }, bigint[][]> = defineJob(
  import.meta.url,
  'findTips',
  ({ hashes, percentiles, timeoutMs }, { chain }) => {
    const checkTime = deadline(timeoutMs)
    return hashes.map((hash) => {
      checkTime()
      checkpoint(BLOCK_READ_GAS)
      return tipPercentiles(executedBlock(chain, hash), percentiles)
    })
  },
)
