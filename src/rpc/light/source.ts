import { RECENT_STATES } from '../../chain/recent/flush-policy.ts'
import { blocksWithLogs } from '../../light/log-search.ts'
import type { Relay } from '../../light/relay.ts'
import { unproven } from '../../light/retriever.ts'
import { EMPTY_ACCOUNT } from '../../primitives/account.ts'
import type { Block } from '../../primitives/block.ts'
import { type Address, type Hash, isZero, ZERO_ADDRESS } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { chunksOf } from '../../runtime/chunks.ts'
import { NO_ROOM } from '../admission.ts'
import type { OutputOf } from '../calls/operations.ts'
import { limitExceeded, serverError } from '../errors.ts'
import type { ChainSource } from '../eth/backend.ts'
import {
  bloomTerms,
  collectLogs,
  type LogQuery,
  MAX_RESULT_BYTES,
  matchesLog,
  type WrittenLog,
  writeLog,
} from '../eth/log-filter.ts'
import { tipPercentiles } from '../eth/tips.ts'
import { blockLogsJson } from '../json/receipt.ts'
import type { RpcCall } from '../types.ts'
import { type CallParts, runOnProvenState } from './calls.ts'

export interface LightChain extends CallParts {
  readonly updates: ChainSource['updates']
  readonly relay: () => Relay | undefined
  readonly gasCap: bigint
  readonly callTimeoutMs: number
}

/** Blocks whose bodies and receipts are fetched together. */
const BLOCKS_AT_ONCE = 16
/** Each costs a peer a body and a list of receipts. */
const MAX_LOG_BLOCKS = 4096

const chainChanged = (): Error => serverError('the chain changed during the search: ask again')

/** The chain of a light client: stored headers, and whatever can be proven against them. */
export function lightSource(parts: LightChain): ChainSource {
  const { light, gasCap, callTimeoutMs } = parts
  const { chain, headers, blocks, state, trusted } = light
  const senders = new WeakMap<Block, Address[]>()

  async function executed(header: Header) {
    const [block, receipts] = await Promise.all([blocks.block(header), blocks.receipts(header)])
    return { block, receipts }
  }

  async function candidates({ blocks: range, filter }: LogQuery): Promise<(number | Hash)[]> {
    if ('hash' in range) return [range.hash]
    const found: number[] = []
    for await (const number of blocksWithLogs(light, range.first, range.last, bloomTerms(filter))) {
      const stored = chain.header(number)
      if (stored && isZero(stored.logsBloom)) continue
      if (found.push(number) > MAX_LOG_BLOCKS) {
        throw limitExceeded(`more than ${MAX_LOG_BLOCKS} blocks may match: ask a light client for fewer`)
      }
    }
    return found
  }

  async function logs(query: LogQuery, call?: RpcCall): Promise<string> {
    async function logsOf(ref: number | Hash): Promise<WrittenLog[]> {
      const header = await (typeof ref === 'number' ? headers.find(ref) : headers.withHash(ref))
      if (!header) throw chainChanged()
      if (isZero(header.logsBloom)) return []
      return blockLogsJson(await executed(header))
        .filter((log) => matchesLog(query.filter, log))
        .map(writeLog)
    }
    // While this header stays in the chain, each number of the search means one block.
    const pinned = 'last' in query.blocks ? chain.header(Math.max(query.blocks.last, headers.oldestStored)) : undefined
    const found: WrittenLog[] = []
    let bytes = 0
    try {
      for (const some of chunksOf(await candidates(query), BLOCKS_AT_ONCE)) {
        call?.signal.throwIfAborted()
        for (const log of (await Promise.all(some.map(logsOf))).flat()) {
          if (call?.holding?.take(log.text.length) === false) throw NO_ROOM
          found.push(log)
          bytes += log.text.length
        }
        if (found.length > query.maxLogs || bytes > MAX_RESULT_BYTES) break
      }
    } finally {
      call?.holding?.release(bytes)
    }
    if (pinned && !chain.isCanonical(pinned)) throw chainChanged()
    return collectLogs(query, [found])
  }

  return {
    config: chain.config,
    genesis: chain.genesis,
    updates: parts.updates,
    head: () => chain.head(),
    safe: () => trusted.marked.safe ?? chain.safe(),
    finalized: () => trusted.marked.finalized ?? chain.finalized(),
    oldestBlock: () => 0,
    indexProgress: () => undefined,
    pivot: () => chain.oldestState(),
    header: (ref) => headers.find(ref),
    isCanonical: (block) => headers.isCanonical(block),
    totalDifficulty: (hash) => headers.totalDifficulty(hash),
    async block(header) {
      const block = await blocks.block(header)
      const known = senders.get(block) ?? block.transactions.map((tx) => recoverSender(tx) ?? ZERO_ADDRESS)
      senders.set(block, known)
      return { block, senders: known }
    },
    receipts: (header) => blocks.receipts(header),
    async findTransaction(hash) {
      const own = await parts.relay()?.locate(hash)
      return own ? own.place : blocks.locate(hash)
    },
    async readAccount(at, query) {
      const { account = EMPTY_ACCOUNT, slots, code } = await state.readOne(await headers.withHash(at.hash), query)
      return { account, values: slots.map(({ value }) => value), code }
    },
    prove: async (hash, address, slots) => state.readOne(await headers.withHash(hash), { address, slots }),
    logs,
    async tips(hashes, percentiles) {
      const tipsOf = async (hash: Hash) => tipPercentiles(await executed(await headers.withHash(hash)), percentiles)
      const rows: bigint[][] = []
      for (const some of chunksOf(hashes, BLOCKS_AT_ONCE)) rows.push(...(await Promise.all(some.map(tipsOf))))
      return rows
    },
    async run(name, at, input, timeoutMs = callTimeoutMs, call?: RpcCall) {
      if (name === 'simulate') throw unproven('simulated blocks', 'their state roots take the whole state')
      const header = await headers.withHash(at.hash)
      return (await runOnProvenState(parts, { name, input, header, gasCap, timeoutMs }, call)) as OutputOf<typeof name>
    },
    retention() {
      const recent = { oldestBlock: Math.max(0, chain.head().number - RECENT_STATES), keptBlocks: RECENT_STATES }
      const stored = { oldestBlock: headers.oldestStored }
      return { blocks: stored, transactions: stored, state: recent, proofs: recent }
    },
  }
}
