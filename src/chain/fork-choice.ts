import type { ConsensusEngine } from '../consensus/engine.ts'
import { type BlockId, type Header, isProofOfStake } from '../primitives/header.ts'
import { stored } from './stored/meta.ts'
import type { ChainReader } from './types.ts'

export function totalDifficultyOf(block: BlockId, chain: ChainReader): bigint {
  return stored(chain.totalDifficulty(block.hash), `header ${block.number}`)
}

/** Whether a block that was just given should replace the head: by total difficulty, or after the merge by being last. */
export function overtakes(candidate: Header, head: Header, chain: ChainReader, engine: ConsensusEngine): boolean {
  if (chain.isCanonical(candidate)) return false
  if (isProofOfStake(candidate)) return true
  // A Clique genesis may have no difficulty and still be followed by sealed blocks.
  if (isProofOfStake(head) && head.number > 0) return false
  const lead = totalDifficultyOf(candidate, chain) - totalDifficultyOf(head, chain)
  return lead === 0n ? engine.winsTie(candidate, head, chain) : lead > 0n
}
