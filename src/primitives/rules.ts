import {
  BLOCK_FORKS,
  type BlobParameters,
  type BlockFork,
  type ChainConfig,
  isBlockForkActive,
  isTimeForkActive,
  TIME_FORKS,
  type TimeFork,
} from './chain-config.ts'
import { type HeaderFields, isProofOfStake } from './header.ts'

export type Fork = 'frontier' | BlockFork | 'paris' | TimeFork

/** What differs between forks, resolved once for a block. */
export interface Rules {
  /** The latest active fork. */
  readonly fork: Fork
  readonly chainId: bigint
  /** EIP-1559. */
  readonly baseFee: boolean
  /** EIP-4895. */
  readonly withdrawals: boolean
  /** EIP-4844. Undefined before Cancun. */
  readonly blobs: BlobParameters | undefined
  /** EIP-4788. */
  readonly beaconRoot: boolean
  /** EIP-7685. */
  readonly requests: boolean
  /** EIP-7918. */
  readonly blobReservePrice: boolean
  /** EIP-7934. */
  readonly maxBlockBytes: number
}

const FRONTIER: Omit<Rules, 'chainId'> = {
  fork: 'frontier',
  baseFee: false,
  withdrawals: false,
  blobs: undefined,
  beaconRoot: false,
  requests: false,
  blobReservePrice: false,
  maxBlockBytes: Number.POSITIVE_INFINITY,
}

const CHANGES: Partial<Record<Fork, Partial<Rules>>> = {
  london: { baseFee: true },
  shanghai: { withdrawals: true },
  cancun: { beaconRoot: true, blobs: { target: 3, max: 6, baseFeeUpdateFraction: 3_338_477n } },
  prague: { requests: true, blobs: { target: 6, max: 9, baseFeeUpdateFraction: 5_007_716n } },
  osaka: { blobReservePrice: true, maxBlockBytes: 8_388_608 },
}

type Moment = Pick<HeaderFields, 'number' | 'timestamp' | 'difficulty'>

function activeForks(config: ChainConfig, at: Moment): Fork[] {
  const forks: Fork[] = BLOCK_FORKS.filter((fork) => isBlockForkActive(config, fork, at.number))
  if (isProofOfStake(at) && forks.includes('london')) forks.push('paris')
  return forks.concat(TIME_FORKS.filter((fork) => isTimeForkActive(config, fork, at)))
}

/** A chain has few distinct sets of forks, and sharing one object for each lets callers cache by identity. */
const resolved = new WeakMap<ChainConfig, Map<string, Rules>>()

export function rulesAt(config: ChainConfig, at: Moment): Rules {
  const forks = activeForks(config, at)
  const known = resolved.get(config) ?? new Map<string, Rules>()
  resolved.set(config, known)
  const name = forks.join()
  const cached = known.get(name)
  if (cached) return cached
  let rules: Rules = { ...FRONTIER, chainId: config.chainId }
  for (const fork of forks) {
    rules = { ...rules, ...CHANGES[fork], fork }
    const blobs = config.blobSchedule[fork as TimeFork]
    if (blobs) rules = { ...rules, blobs }
  }
  known.set(name, rules)
  return rules
}
