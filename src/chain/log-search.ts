import type { Bytes } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { StoredChain } from './reader.ts'
import type { LogTerms } from './types.ts'

/** Searches the chain that ends with `last`. Its caller may pause between results, while the head and the index move. */
export function* searchLogs(chain: StoredChain, first: number, last: BlockId, terms: LogTerms): Iterable<number> {
  const { recent, store } = chain
  const bloomAt = (number: number): Bytes => chain.canonicalHeader(number).logsBloom
  for (let next = first, hasMoved = true; hasMoved; ) {
    const { version, head } = recent
    if (!chain.isCanonical(last)) {
      throw new KeelsonError('REORGED', `block ${last.number} left the chain during a search of logs: search again`)
    }
    hasMoved = false
    for (const number of store.logs.search(next, last.number, head?.junction ?? chain.head().number, terms, bloomAt)) {
      yield number
      next = number + 1
      hasMoved = recent.version !== version || recent.head !== head
      if (hasMoved) break
    }
  }
}
