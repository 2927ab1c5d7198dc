import { isExpired } from '../../chain/history/limits.ts'
import type { Header } from '../../primitives/header.ts'
import type { ChainSource } from './backend.ts'
import type { ChainStep } from './logs.ts'

export interface ChainWalk {
  /** The blocks that left the chain, oldest first as geth reports them, and then those that joined it. */
  readonly steps: readonly ChainStep[]
  /** Where the next walk starts. */
  readonly reached: Header
  /** The steps leave out blocks that joined the chain since the start. */
  readonly hasGap?: boolean | undefined
}

/** A light client that leaps to a trusted head proves this many of the headers between, for its watchers. */
const MAX_BRIDGED_BLOCKS = 256

/** From a block that was once the head toward the head, by at most `maxBlocks` new blocks. */
export async function walkFrom(source: ChainSource, start: Header, maxBlocks: number): Promise<ChainWalk> {
  const { oldestBlock } = source.retention().blocks
  const isFirstLeap = start.number === 0 && oldestBlock > 0 && source.pivot() > 0
  if (isFirstLeap || isExpired(source, start.number + 1) || oldestBlock - start.number > MAX_BRIDGED_BLOCKS) {
    const head = source.head()
    return { steps: [{ header: head, removed: false }], reached: head, hasGap: !isFirstLeap }
  }
  const steps: ChainStep[] = []
  let reached = start
  while (!(await source.isCanonical(reached))) {
    const isKept = !isExpired(source, reached.number)
    if (isKept) steps.push({ header: reached, removed: true })
    const parent = isKept && (await source.header(reached.parentHash))
    // A branch that has been pruned cannot be followed back, so the watcher starts afresh.
    if (!parent) return { steps: steps.reverse(), reached: source.head(), hasGap: true }
    reached = parent
  }
  steps.reverse()
  // A fast or snap sync stores blocks beyond the head, and then leaps from the genesis to its pivot.
  const pivot = reached.number === 0 ? source.pivot() : 0
  if (pivot > 0) reached = (await source.header(pivot - 1)) ?? reached
  for (let count = 0; count < maxBlocks && reached.number < source.head().number; count++) {
    const next = await source.header(reached.number + 1)
    if (!next?.parentHash.equals(reached.hash)) break
    steps.push({ header: next, removed: false })
    reached = next
  }
  return { steps, reached }
}
