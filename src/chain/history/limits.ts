// How much history is wanted. The limits are stored, so that every thread and process works to the same ones.
import { UNCLE_GENERATIONS } from '../../consensus/ethash/engine.ts'
import { MAX_NUMBER } from '../../store/keys.ts'
import type { StoredChain } from '../reader.ts'
import { RECENT_STATES } from '../recent/flush-policy.ts'
import type { ChainMeta, Marker } from '../stored/meta.ts'
import type { ChainReader, HistoryExtent } from '../types.ts'
import { type HistoryMode, prunePointOf, publicNetworkOf } from './prune-points.ts'

export interface HistoryOptions {
  /** How many blocks keep their bodies and receipts. All do by default, and with 0. */
  readonly blocks?: number | undefined
  readonly chain?: HistoryMode | undefined
  /** How many blocks have their transactions indexed; 0 is all. Left as it is when undefined. */
  readonly transactions?: number | 'default' | undefined
}

/** geth's default: about a year of mainnet. */
const PUBLIC_INDEXED_BLOCKS = 2_350_000
/** As in geth, a prune point takes effect once the head is this far past it. */
export const PRUNE_POINT_DEPTH = 90_000
/** The recent states can always be built on, which takes the bodies of a few ancestors, to check uncles against. */
const MIN_KEPT_BLOCKS = RECENT_STATES + UNCLE_GENERATIONS + 1

/** Stores the limits, but drops nothing. */
export function adoptHistoryLimits(chain: StoredChain, options: HistoryOptions = {}): void {
  const { store, genesis } = chain
  const { meta } = store
  const { blocks, transactions = meta.find('indexedBlocks') ?? 0 } = options
  // Only a chain that starts with the default gets it: one that an older release filled keeps its whole index.
  const isNewAndPublic = chain.historyHead().number === 0 && publicNetworkOf(genesis.hash) !== undefined
  const byDefault = isNewAndPublic ? PUBLIC_INDEXED_BLOCKS : meta.find('defaultIndexedBlocks')
  const limits: [Marker, number | undefined][] = [
    ['keptBlocks', blocks ? Math.min(Math.max(blocks, MIN_KEPT_BLOCKS), MAX_NUMBER) : undefined],
    ['prunePoint', prunePointOf(options.chain ?? 'all', genesis.hash)],
    ['indexedBlocks', transactions === 'default' ? byDefault : Math.min(transactions, MAX_NUMBER) || undefined],
    ['defaultIndexedBlocks', byDefault],
  ]
  if (limits.every(([marker, value]) => meta.find(marker) === value)) return
  store.write(() => {
    for (const [marker, value] of limits) meta.set(marker, value)
  })
}

const firstOfLast = (count: number | undefined, head: number): number => (count ? Math.max(0, head + 1 - count) : 0)

/** The oldest block that should have its body, with the head at this number. */
export function wantedOldestBlock(meta: ChainMeta, head: number): number {
  const point = meta.find('prunePoint') ?? 0
  const wanted = Math.max(firstOfLast(meta.find('keptBlocks'), head), head >= point + PRUNE_POINT_DEPTH ? point : 0)
  return Math.max(meta.find('oldestBlock') ?? 0, wanted > 1 ? wanted : 0)
}

export function wantedOldestIndexed(meta: ChainMeta, head: number): number {
  return Math.max(firstOfLast(meta.find('indexedBlocks'), head), wantedOldestBlock(meta, head))
}

export function historyExtent(chain: StoredChain): HistoryExtent {
  const { meta, transactions } = chain.store
  const head = chain.historyHead().number
  const oldestIndexed = Math.min(transactions.oldest(), head + 1)
  const expiring = chain.states.isStateless() ? 0 : wantedOldestBlock(meta, head)
  const [keptBlocks, indexLimit] = [meta.find('keptBlocks'), meta.find('indexedBlocks')]
  return {
    keptBlocks,
    indexedBlocks: keptBlocks && indexLimit ? Math.min(keptBlocks, indexLimit) : (keptBlocks ?? indexLimit),
    oldestIndexed,
    unindexedBlocks: Math.max(0, oldestIndexed - Math.max(1, wantedOldestIndexed(meta, head))),
    oldestFork: expiring > 0 ? expiring + UNCLE_GENERATIONS : 0,
  }
}

/** Whether a block's body and receipts have been dropped. */
export const isExpired = (chain: Pick<ChainReader, 'oldestBlock'>, number: number): boolean =>
  number > 0 && number < chain.oldestBlock()
