// What callers are told about history that is dropped or not yet indexed, in geth's words.
import type { ChainReader } from '../../chain/types.ts'
import { RpcCode, RpcError } from '../errors.ts'
import type { BlockNumberOrTag } from '../params.ts'
import type { ChainSource } from './backend.ts'

const INDEXING = 'transaction indexing is in progress'

/** As in geth, the genesis counts as dropped too. A tag always names a block that is kept. */
export function requireKept(chain: Pick<ChainReader, 'oldestBlock'>, block: BlockNumberOrTag | undefined): void {
  if (typeof block === 'number' && block < chain.oldestBlock())
    throw new RpcError(RpcCode.prunedHistory, 'pruned history unavailable')
}

/** Reads a block's parts. Their file may be deleted under this thread, whose view is then too old to say why. */
export function readKept<T>(chain: ChainReader, number: number | undefined, read: () => T | undefined): T | undefined {
  requireKept(chain, number)
  const parts = read()
  if (parts !== undefined) return parts
  chain.refresh()
  requireKept(chain, number)
  return undefined
}

/** For a look-up by a transaction's hash: finding nothing proves nothing while the index is being built. */
export async function unlessIndexing<T>(source: ChainSource, lookUp: () => Promise<T>): Promise<T> {
  const wasIndexing = source.indexProgress() !== undefined
  const found = await lookUp()
  if (found === undefined && wasIndexing) throw new RpcError(RpcCode.serverError, INDEXING, INDEXING)
  return found
}
