// EIP-3675. After the merge a consensus client chooses blocks, and few rules are left to check here.
import { isZero } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { type Header, isProofOfStake } from '../../primitives/header.ts'
import type { Ancestry, ConsensusEngine } from '../engine.ts'
import { invalidHeader, verifyExtraDataSize, verifyNoUncles, verifyTimestamp } from '../shared-rules.ts'

/** Whether the blocks after `parent` are proof of stake. Undefined if that needs a total difficulty that we lack. */
export function isMergedAfter(config: ChainConfig, parent: Header, chain: Ancestry): boolean | undefined {
  const terminal = config.terminalTotalDifficulty
  if (terminal === undefined) return false
  // A Clique genesis may have no difficulty and still be followed by sealed blocks.
  if (isProofOfStake(parent) && (parent.number > 0 || config.engine.kind !== 'clique')) return true
  const total = chain.totalDifficulty(parent.hash)
  return total === undefined ? undefined : total >= terminal
}

export function verifyMergeTransition(config: ChainConfig, header: Header, parent: Header, chain: Ancestry): void {
  const merged =
    isMergedAfter(config, parent, chain) ?? (config.terminalTotalDifficultyPassed && isProofOfStake(header))
  if (merged && !isProofOfStake(header)) {
    throw invalidHeader('SEALED_AFTER_MERGE', 'block has a difficulty, after the terminal total difficulty was reached')
  }
  if (!merged && isProofOfStake(header)) {
    throw invalidHeader('UNSEALED_BEFORE_MERGE', 'block has no difficulty, but the chain has not reached a merge')
  }
}

export const beaconEngine: ConsensusEngine = {
  verifySeal() {},
  verifyHeader(header, parent) {
    verifyExtraDataSize(header)
    verifyNoUncles(header)
    verifyTimestamp(header, parent, 1n)
    if (!isZero(header.nonce)) throw invalidHeader('BAD_NONCE', 'nonce must be zero after the merge')
  },
  verifyBody: (block) => verifyNoUncles(block.header),
  beneficiary: (header) => header.coinbase,
  rewards: () => [],
  winsTie: () => false,
}
