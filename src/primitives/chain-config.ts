import { type Address, fromHex } from './bytes.ts'
import type { PresetName } from './presets.ts'

/** Forks that start at a block number, in order. A genesis file names each with `Block` appended. */
export const BLOCK_FORKS = [
  'homestead',
  'daoFork',
  'eip150',
  'eip155',
  'eip158',
  'byzantium',
  'constantinople',
  'petersburg',
  'istanbul',
  'muirGlacier',
  'berlin',
  'london',
  'arrowGlacier',
  'grayGlacier',
  'mergeNetsplit',
] as const

/** Features beyond Ethereum's that a private network may start at a block number, in no order with the forks above. */
export const FEATURE_FORKS = ['accountKey'] as const

/** Forks that start at a timestamp, in order. A genesis file names each with `Time` appended. */
export const TIME_FORKS = ['shanghai', 'cancun', 'prague', 'osaka', 'bpo1', 'bpo2', 'bpo3', 'bpo4', 'bpo5'] as const

export type BlockFork = (typeof BLOCK_FORKS)[number]
export type FeatureFork = (typeof FEATURE_FORKS)[number]
export type TimeFork = (typeof TIME_FORKS)[number]

/** Blocks between checkpoints: EIP-225's suggestion, which geth uses for an epoch of zero. */
export const DEFAULT_CLIQUE_EPOCH = 30_000

export interface BlobParameters {
  /** Blobs a block. */
  readonly target: number
  readonly max: number
  readonly baseFeeUpdateFraction: bigint
}

/** EIP-4844's and EIP-7691's, which apply unless a chain's `blobSchedule` says otherwise. */
export const STANDARD_BLOBS = {
  cancun: { target: 3, max: 6, baseFeeUpdateFraction: 3_338_477n },
  prague: { target: 6, max: 9, baseFeeUpdateFraction: 5_007_716n },
} as const satisfies ChainConfig['blobSchedule']

/** EIP-7002's and EIP-7251's, by the key of a genesis file with which Besu lets a chain move them. */
export const STANDARD_REQUEST_CONTRACTS = {
  withdrawalRequestContractAddress: fromHex('0x00000961ef480eb55e80d19ad83579a64c007002'),
  consolidationRequestContractAddress: fromHex('0x0000bbddc7ce488642fb579f8b00f3a590007251'),
} as const

export type RequestContract = keyof typeof STANDARD_REQUEST_CONTRACTS

export const REQUEST_CONTRACTS = Object.keys(STANDARD_REQUEST_CONTRACTS) as readonly RequestContract[]

export interface CliqueConfig {
  readonly kind: 'clique'
  /** Seconds between blocks. Zero seals only when there are transactions. */
  readonly period: number
  /** Blocks between checkpoints. */
  readonly epoch: number
  /** Besu's `createemptyblocks: false`: whatever the period, signers wait for a transaction. */
  readonly skipsEmptyBlocks?: boolean | undefined
}

export interface ChainConfig {
  readonly chainId: bigint
  /** The engine before the merge, or for ever if there is no terminal total difficulty. */
  readonly engine: { readonly kind: 'ethash' } | CliqueConfig
  readonly forkBlocks: Readonly<Partial<Record<BlockFork | FeatureFork, number>>>
  readonly forkTimes: Readonly<Partial<Record<TimeFork, bigint>>>
  readonly daoForkSupport: boolean
  readonly terminalTotalDifficulty?: bigint | undefined
  /** The chain is known to have passed its terminal total difficulty, whatever our own head says. */
  readonly terminalTotalDifficultyPassed: boolean
  /** A fork with no entry keeps the parameters of the one before. */
  readonly blobSchedule: Readonly<Partial<Record<TimeFork, BlobParameters>>>
  readonly depositContractAddress: Address
  /** These two are set only where they are not the standard ones. Read them with `requestContract`. */
  readonly withdrawalRequestContractAddress?: Address | undefined
  readonly consolidationRequestContractAddress?: Address | undefined
  /** Set only by a preset. A chain from a genesis file is private, even if the file is a public network's. */
  readonly preset?: PresetName | undefined
  /** A scheduled fork whose rules Keelson lacks. It counts in the fork ID, and the chain stops before it. */
  readonly unsupportedFork?: { readonly name: string; readonly time: bigint } | undefined
}

export function requestContract(config: ChainConfig, contract: RequestContract): Address {
  return config[contract] ?? STANDARD_REQUEST_CONTRACTS[contract]
}

export function isBlockForkActive(config: ChainConfig, fork: BlockFork | FeatureFork, number: number): boolean {
  const start = config.forkBlocks[fork]
  return start !== undefined && number >= start
}

/** As in geth, no timed fork applies before London. */
export function isTimeForkActive(
  config: ChainConfig,
  fork: TimeFork,
  at: { number: number; timestamp: bigint },
): boolean {
  const start = config.forkTimes[fork]
  return start !== undefined && at.timestamp >= start && isBlockForkActive(config, 'london', at.number)
}
