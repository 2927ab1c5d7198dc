import { type BlockId, type ChainReader, fromHex, type Hash } from '../../plugin/index.ts'
import type { Action, Mark } from './messages.ts'
import { foreignStream } from './stream.ts'

export interface Step {
  readonly action: Action
  readonly hash: Hash
  /** Set if only this many of its last messages are still to go. */
  readonly remaining?: number
}

/** The head of the chain that a consumer has built from the stream. */
function tipOf({ action, number, hash, parentHash }: Mark, first: number): BlockId | undefined {
  if (action === 'applied') return { number, hash: fromHex(hash) }
  // A stream that does not record its first block may have begun before `first`.
  return number !== first ? { number: number - 1, hash: fromHex(parentHash) } : undefined
}

/**
 * What takes a stream that ends at `mark` towards the canonical blocks from `first` to `last`. It is undefined when
 * there is nothing to publish yet.
 */
export function nextStep(chain: ChainReader, mark: Mark | undefined, first: number, last: number): Step | undefined {
  // Another node wrote the stream, or this one did before it was synced afresh.
  if (mark && !chain.header(fromHex(mark.hash))) {
    if (mark.number > chain.head().number) return undefined
    throw foreignStream(`ends at a block ${mark.number} that this node has never had`)
  }
  // A step that a crash cut short is finished even if its block has left the chain, and is then reverted.
  if (mark && mark.remaining > 0) return { action: mark.action, hash: fromHex(mark.hash), remaining: mark.remaining }
  const tip = mark && tipOf(mark, first)
  if (tip && !chain.isCanonical(tip)) return { action: 'reverted', hash: tip.hash }
  const number = tip ? tip.number + 1 : first
  const hash = number <= Math.min(last, chain.head().number) ? chain.canonicalHash(number) : undefined
  return hash && { action: 'applied', hash }
}
