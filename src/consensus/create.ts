import type { ChainConfig } from '../primitives/chain-config.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { Clock } from '../runtime/clock.ts'
import { beaconEngine, verifyMergeTransition } from './beacon/engine.ts'
import { createClique } from './clique/engine.ts'
import type { ConsensusEngine } from './engine.ts'
import { createEthash, type EthashOptions } from './ethash/engine.ts'
import { verifySharedBodyRules, verifySharedHeaderRules } from './shared-rules.ts'

export interface EngineOptions extends EthashOptions {
  readonly clock: Clock
}

/** An engine keeps nothing but caches, so any thread or process may make its own. */
export function createEngine(config: ChainConfig, options: EngineOptions): ConsensusEngine {
  const { clock } = options
  const preMerge =
    config.engine.kind === 'clique' ? createClique(config.engine, clock) : createEthash(config, clock, options)
  const canMerge = config.terminalTotalDifficulty !== undefined
  const engineOf = (header: Header): ConsensusEngine => (canMerge && isProofOfStake(header) ? beaconEngine : preMerge)

  return {
    prepareSeals: (headers) => preMerge.prepareSeals?.(headers),
    verifySeal: (header) => engineOf(header).verifySeal(header),
    verifyHeader(header, parent, chain) {
      verifyMergeTransition(config, header, parent, chain)
      verifySharedHeaderRules(config, header, parent)
      engineOf(header).verifyHeader(header, parent, chain)
    },
    verifyBody(block, chain) {
      engineOf(block.header).verifyBody(block, chain)
      verifySharedBodyRules(config, block)
    },
    beneficiary: (header) => engineOf(header).beneficiary(header),
    rewards: (header, uncles) => engineOf(header).rewards(header, uncles),
    winsTie: (candidate, head, chain) =>
      engineOf(candidate) === engineOf(head) && engineOf(head).winsTie(candidate, head, chain),
  }
}
