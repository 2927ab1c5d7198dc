// Which versions of the Engine API's methods serve which forks.
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { engineError } from './errors.ts'

/** The forks that changed the Engine API, in order. Those that only change blob limits count as the one before. */
const ENGINE_FORKS = ['paris', 'shanghai', 'cancun', 'prague', 'osaka'] as const

export type EngineFork = (typeof ENGINE_FORKS)[number]
type Versions = Readonly<Record<number, readonly EngineFork[]>>

export const VERSIONS = {
  newPayload: { 1: ['paris'], 2: ['paris', 'shanghai'], 3: ['cancun'], 4: ['prague', 'osaka'] },
  forkchoiceUpdated: { 1: ['paris'], 2: ['paris', 'shanghai'], 3: ['cancun', 'prague', 'osaka'] },
  getPayload: { 1: ['paris'], 2: ['paris', 'shanghai'], 3: ['cancun'], 4: ['prague'], 5: ['osaka'] },
} as const satisfies Record<string, Versions>

export function engineForkAt({ forkTimes }: ChainConfig, timestamp: bigint): EngineFork {
  const hasBegun = (fork: EngineFork): boolean => fork !== 'paris' && (forkTimes[fork] ?? timestamp + 1n) <= timestamp
  return ENGINE_FORKS.findLast(hasBegun) ?? 'paris'
}

/** Throws "Unsupported fork" unless that version of the method serves blocks with this timestamp. */
export function requireFork(
  config: ChainConfig,
  method: keyof typeof VERSIONS,
  version: number,
  timestamp: bigint,
): void {
  const lacking = config.unsupportedFork
  if (lacking && timestamp >= lacking.time) {
    throw engineError('unsupportedFork', `this release lacks the ${lacking.name} fork: upgrade Keelson`)
  }
  const fork = engineForkAt(config, timestamp)
  if ((VERSIONS[method] as Versions)[version]?.includes(fork)) return
  throw engineError('unsupportedFork', `engine_${method}V${version} does not serve ${fork} blocks`)
}
