import type { JobRunner } from '../../chain/jobs.ts'
import { onPivot } from '../../chain/pivot.ts'
import { RECENT_STATES } from '../../chain/recent/flush-policy.ts'
import { LONG_JOB_MS } from '../../chain/threads/job-queue.ts'
import type { ChainReader, ChainWriter } from '../../chain/types.ts'
import { decodeBlock } from '../../primitives/block.ts'
import { type Key, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { decodeSlimReceipts } from '../../primitives/receipt.ts'
import { codeOf } from '../../runtime/errors.ts'
import { UsualTime } from '../../runtime/fair-queue.ts'
import { LruCache } from '../../runtime/lru.ts'
import { KiB, MiB, SECOND_MS } from '../../runtime/units.ts'
import type { CallInput } from '../calls/call.ts'
import type { OutputOf } from '../calls/operations.ts'
import { readAccount } from '../calls/read.ts'
import type { ChainSource, Retention } from '../eth/backend.ts'
import { readKept } from '../eth/history.ts'
import type { RpcCall } from '../types.ts'
import { callBatcher } from './call-batcher.ts'
import { findLogs, findProof, findTips, type OperationRequest, runOperations, type TimedJob, timedOut } from './jobs.ts'

/** Of encoded data, which takes a few times as much once decoded. Receipts are asked for a block's worth at a time. */
const DECODED_CACHE_BYTES = 4 * MiB
/** For searches of history, which are slower than calls. geth gives an HTTP request as long. */
const SEARCH_TIMEOUT_MS = 30 * SECOND_MS
const MAX_KINDS = 4096
const SELECTOR_BYTES = 4
/** For a thread to load the EVM and its libraries. */
const LOADING_MS = 2 * SECOND_MS

export interface LocalChain {
  readonly chain: ChainReader
  readonly updates: ChainWriter['updates']
  readonly jobs: JobRunner
  /** In blocks. Infinite for an archive. */
  readonly stateHistory: number
  readonly gasCap: bigint
  readonly callTimeoutMs: number
}

function cachedByBlock<T>(chain: ChainReader, load: (header: Header) => { value: T; bytes: number } | undefined) {
  const cache = new LruCache<Key, { value: T; bytes: number }>(DECODED_CACHE_BYTES, ({ bytes }) => bytes + KiB)
  return (header: Header): T | undefined => {
    const key = keyOf(header.hash)
    const entry = readKept(chain, header.number, () => cache.get(key) ?? load(header))
    if (entry && !cache.has(key)) cache.set(key, entry)
    return entry?.value
  }
}

/** A job watches its own time, from when it has a thread. One that overruns it by far is stopped from outside. */
export async function runTimed<Input, Output>(
  { jobs }: Pick<LocalChain, 'jobs'>,
  job: TimedJob<Input, Output>,
  input: Input,
  timeoutMs: number,
  call?: RpcCall,
  usual?: UsualTime,
): Promise<Output> {
  const options = { timeoutMs: 2 * timeoutMs + LOADING_MS, signal: call?.signal, client: call?.client, usual }
  try {
    return await jobs.run(job, { ...input, timeoutMs }, options)
  } catch (error) {
    throw codeOf(error) === 'TIMED_OUT' ? timedOut(timeoutMs) : error
  }
}

function historyRetention(chain: ChainReader): Record<'blocks' | 'transactions', Retention> {
  const { keptBlocks, indexedBlocks, oldestIndexed } = chain.history()
  return {
    blocks: { oldestBlock: chain.oldestBlock(), keptBlocks },
    transactions: { oldestBlock: oldestIndexed, keptBlocks: indexedBlocks },
  }
}

/** Calls of one function of one contract tend to cost alike. */
function kindOf({ name, input }: OperationRequest): string {
  const { request } = input as Partial<CallInput>
  const selector = (request?.input ?? request?.data)?.subarray(0, SELECTOR_BYTES)
  return `${name} ${request?.to?.toString('hex')} ${selector?.toString('hex')}`
}

/** The chain of a full node. Single records are read in place, and everything heavier goes to a worker. */
export function localSource(local: LocalChain): ChainSource {
  const { chain, stateHistory, gasCap, callTimeoutMs } = local

  const usualTimes = new LruCache<string, UsualTime>(MAX_KINDS)
  function usualTimeOf(kind: string): UsualTime {
    const usual = usualTimes.get(kind) ?? new UsualTime()
    usualTimes.set(kind, usual)
    return usual
  }

  const batcherFor = (timeoutMs: number) =>
    callBatcher<OperationRequest>((requests, call) => {
      const usual = call && requests[0] && usualTimeOf(kindOf(requests[0]))
      return runTimed(local, runOperations, { requests, gasCap }, timeoutMs, call, usual)
    })
  const batchedCall = batcherFor(callTimeoutMs)

  // Other operations take long enough that no call should wait behind one in a batch.
  const run: ChainSource['run'] = (name, at, input, timeoutMs, call) => {
    const request = { name, at, input }
    const isBrief = name === 'call' && timeoutMs === undefined && usualTimeOf(kindOf(request)).ms < LONG_JOB_MS
    const send = isBrief ? batchedCall : batcherFor(timeoutMs ?? callTimeoutMs)
    return send(request, call) as Promise<OutputOf<typeof name>>
  }

  let pivot = 0
  onPivot(chain, local.updates, ({ number }) => {
    pivot = number
  })

  return {
    config: chain.config,
    genesis: chain.genesis,
    updates: local.updates,
    head: () => chain.head(),
    safe: () => chain.safe(),
    finalized: () => chain.finalized(),
    pivot: () => pivot,
    header: (ref) => chain.header(ref),
    isCanonical: (block) => chain.isCanonical(block),
    totalDifficulty: (hash) => chain.totalDifficulty(hash),
    findTransaction: (hash) => chain.findTransaction(hash),
    oldestBlock: () => chain.oldestBlock(),
    indexProgress() {
      const { oldestIndexed, unindexedBlocks: remaining } = chain.history()
      return remaining > 0 ? { finished: chain.historyHead().number + 1 - oldestIndexed, remaining } : undefined
    },
    prove: (hash, address, slots, call) =>
      runTimed(local, findProof, { hash, address, slots }, SEARCH_TIMEOUT_MS, call),
    block: cachedByBlock(chain, ({ hash }) => {
      const raw = chain.rawBlock(hash)
      const senders = chain.senders(hash)
      return raw && senders && { value: { block: decodeBlock(raw), senders }, bytes: raw.length }
    }),
    receipts: cachedByBlock(chain, ({ hash }) => {
      const raw = chain.rawReceipts(hash)
      return raw && { value: decodeSlimReceipts(raw), bytes: raw.length }
    }),
    readAccount: (at, query) => (at.pending ? run('readAccount', at, query) : readAccount(chain.state(at.hash), query)),
    logs: (query, call) =>
      runTimed(
        local,
        findLogs,
        query,
        SEARCH_TIMEOUT_MS,
        call,
        usualTimeOf('hash' in query.blocks ? 'logs of a block' : 'logs'),
      ),
    tips: (hashes, percentiles, call) =>
      runTimed(local, findTips, { hashes, percentiles }, SEARCH_TIMEOUT_MS, call, usualTimeOf('tips')),
    run,
    retention: () => ({
      ...historyRetention(chain),
      state: { oldestBlock: chain.oldestState(), keptBlocks: Number.isFinite(stateHistory) ? stateHistory : undefined },
      proofs: {
        oldestBlock: Math.max(chain.oldestState(), chain.head().number - RECENT_STATES),
        keptBlocks: Math.min(stateHistory, RECENT_STATES),
      },
    }),
  }
}
