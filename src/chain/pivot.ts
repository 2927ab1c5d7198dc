import { type BlockId, idOf } from '../primitives/header.ts'
import type { Subscribable } from '../runtime/feed.ts'
import type { ChainReader, ChainUpdate } from './types.ts'

/**
 * Tells when a sync takes the head from the genesis straight to its pivot, so that the blocks between were never the
 * head. `oldestState` cannot tell, since pruning moves it too.
 */
export function onPivot(
  chain: Pick<ChainReader, 'head'>,
  updates: Subscribable<ChainUpdate>,
  listener: (pivot: BlockId) => void,
): void {
  if (chain.head().number > 0) return
  const unsubscribe = updates.subscribe(({ applied: [first] }) => {
    unsubscribe()
    if (first && first.number > 1) listener(idOf(first))
  })
}
