// What callers are told about history that is dropped or not yet indexed, in geth's words.
import { isExpired } from '../../chain/history/limits.ts'
import type { ChainReader } from '../../chain/types.ts'
import { RpcCode, RpcError } from '../errors.ts'
import type { ChainSource } from './backend.ts'
import type { LogCriteria } from './log-filter.ts'

const INDEXING = 'transaction indexing is in progress'

const prunedHistory = (): RpcError => new RpcError(RpcCode.prunedHistory, 'pruned history unavailable')

export function requireKept(chain: Pick<ChainReader, 'oldestBlock'>, number: number): void {
  if (isExpired(chain, number)) throw prunedHistory()
}

/** Reads a block's parts. Their file may be deleted under this thread, whose view is then too old to say why. */
export function readKept<T>(chain: ChainReader, number: number, read: () => T | undefined): T | undefined {
  requireKept(chain, number)
  const parts = read()
  if (parts !== undefined) return parts
  chain.refresh()
  requireKept(chain, number)
  return undefined
}

/** A range that starts at the genesis has the gap in it too. */
export function requireKeptFrom(chain: Pick<ChainReader, 'oldestBlock'>, from: LogCriteria['fromBlock']): void {
  if (typeof from === 'number' && from < chain.oldestBlock()) throw prunedHistory()
}

/** For a look-up by a transaction's hash: finding nothing proves nothing while the index is being built. */
export async function unlessIndexing<T>(source: ChainSource, lookUp: () => Promise<T>): Promise<T> {
  const wasIndexing = source.indexProgress() !== undefined
  const found = await lookUp()
  if (found === undefined && wasIndexing) throw new RpcError(RpcCode.serverError, INDEXING, INDEXING)
  return found
}
