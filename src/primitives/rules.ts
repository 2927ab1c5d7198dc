import {
  BLOCK_FORKS,
  type BlobParameters,
  type BlockFork,
  type ChainConfig,
  isBlockForkActive,
  isTimeForkActive,
  STANDARD_BLOBS,
  TIME_FORKS,
  type TimeFork,
} from './chain-config.ts'
import { type HeaderFields, isProofOfStake } from './header.ts'

export type Fork = 'frontier' | BlockFork | 'paris' | TimeFork

/** What differs between forks, resolved once for a block. Opcodes and precompiles name their own first fork. */
export interface Rules {
  /** The latest active fork. */
  readonly fork: Fork
  readonly activeForks: ReadonlySet<Fork>
  readonly chainId: bigint
  /** Accounts have keys apart from their addresses, and Klaytn's transaction types are valid. */
  readonly accountKeys: boolean

  // Blocks
  /** EIP-658: a receipt holds a status, not a state root. */
  readonly statusReceipts: boolean
  /** EIP-1559. */
  readonly baseFee: boolean
  /** EIP-3675 and EIP-4399. A Clique chain can take the later forks without it. */
  readonly proofOfStake: boolean
  /** EIP-4895. */
  readonly withdrawals: boolean
  /** EIP-4844. Undefined before Cancun. */
  readonly blobs: BlobParameters | undefined
  /** EIP-4788. */
  readonly beaconRoot: boolean
  /** EIP-2935. */
  readonly blockHashHistory: boolean
  /** EIP-7685. */
  readonly requests: boolean
  /** EIP-7918. */
  readonly blobReservePrice: boolean
  /** EIP-7934. */
  readonly maxBlockBytes: number

  // Transactions
  /** EIP-2. */
  readonly lowSignatures: boolean
  /** EIP-155. */
  readonly replayProtection: boolean
  /** EIP-2929 and EIP-2930: the first access to an account or slot costs more, unless it was listed. */
  readonly accessLists: boolean
  /** EIP-3651. */
  readonly warmCoinbase: boolean
  /** EIP-7702. */
  readonly delegation: boolean
  /** EIP-7623. */
  readonly calldataFloor: boolean
  /** EIP-7825. */
  readonly maxTransactionGas: bigint | undefined
  /** EIP-7594. */
  readonly maxTransactionBlobs: number
  /** At most the gas used, divided by this, is refunded. */
  readonly refundQuotient: bigint
  readonly createTransactionGas: number
  readonly nonZeroByteGas: number

  // Calls and contracts
  /** EIP-2: a creation that cannot pay for its code fails, and does not leave an account with none. */
  readonly strictCodeDeposit: boolean
  /** EIP-150: a caller keeps a 64th of its gas, and asking for too much is not an error. */
  readonly callerKeepsGas: boolean
  /** EIP-161: an empty account is as good as absent, and goes when touched. Contracts start at nonce 1. */
  readonly clearsEmptyAccounts: boolean
  /** EIP-170. */
  readonly maxCodeBytes: number
  /** EIP-3860, as is the next. */
  readonly maxInitcodeBytes: number
  readonly initcodeWordGas: number
  /** EIP-3541. */
  readonly reservedCodePrefix: boolean
  /** EIP-6780: only a contract made in the same transaction can be destroyed. */
  readonly destroysOnlyNewContracts: boolean
  /** EIP-1283 and EIP-2200: SSTORE is priced by the slot's value at the start of the transaction. */
  readonly netStorageGas: boolean
  /** EIP-2200: SSTORE fails on no more gas than a call's stipend. */
  readonly storageSentry: boolean

  // Prices that have changed. From Berlin they are the prices of a warm access.
  readonly balanceGas: number
  readonly externalCodeGas: number
  readonly externalCodeHashGas: number
  readonly callGas: number
  readonly storageReadGas: number
  readonly storageResetGas: number
  readonly storageClearRefund: number
  readonly selfDestructGas: number
  readonly selfDestructNewAccountGas: number
  readonly selfDestructRefund: number
  readonly exponentByteGas: number
}

type ForkRules = Omit<Rules, 'fork' | 'activeForks' | 'chainId' | 'accountKeys'>

const UNLIMITED = Number.POSITIVE_INFINITY

const FRONTIER: ForkRules = {
  statusReceipts: false,
  baseFee: false,
  proofOfStake: false,
  withdrawals: false,
  blobs: undefined,
  beaconRoot: false,
  blockHashHistory: false,
  requests: false,
  blobReservePrice: false,
  maxBlockBytes: UNLIMITED,
  lowSignatures: false,
  replayProtection: false,
  accessLists: false,
  warmCoinbase: false,
  delegation: false,
  calldataFloor: false,
  maxTransactionGas: undefined,
  maxTransactionBlobs: UNLIMITED,
  refundQuotient: 2n,
  createTransactionGas: 0,
  nonZeroByteGas: 68,
  strictCodeDeposit: false,
  callerKeepsGas: false,
  clearsEmptyAccounts: false,
  maxCodeBytes: UNLIMITED,
  maxInitcodeBytes: UNLIMITED,
  initcodeWordGas: 0,
  reservedCodePrefix: false,
  destroysOnlyNewContracts: false,
  netStorageGas: false,
  storageSentry: false,
  balanceGas: 20,
  externalCodeGas: 20,
  externalCodeHashGas: 400,
  callGas: 40,
  storageReadGas: 50,
  storageResetGas: 5000,
  storageClearRefund: 15_000,
  selfDestructGas: 0,
  selfDestructNewAccountGas: 0,
  selfDestructRefund: 24_000,
  exponentByteGas: 10,
}

const CHANGES: Partial<Record<Fork, Partial<ForkRules>>> = {
  homestead: { lowSignatures: true, createTransactionGas: 32_000, strictCodeDeposit: true },
  eip150: {
    callerKeepsGas: true,
    balanceGas: 400,
    externalCodeGas: 700,
    callGas: 700,
    storageReadGas: 200,
    selfDestructGas: 5000,
    selfDestructNewAccountGas: 25_000,
  },
  eip155: { replayProtection: true },
  eip158: { clearsEmptyAccounts: true, maxCodeBytes: 24_576, exponentByteGas: 50 },
  byzantium: { statusReceipts: true },
  constantinople: { netStorageGas: true },
  petersburg: { netStorageGas: false },
  istanbul: {
    netStorageGas: true,
    storageSentry: true,
    nonZeroByteGas: 16,
    balanceGas: 700,
    externalCodeHashGas: 700,
    storageReadGas: 800,
  },
  berlin: {
    accessLists: true,
    balanceGas: 100,
    externalCodeGas: 100,
    externalCodeHashGas: 100,
    callGas: 100,
    storageReadGas: 100,
    storageResetGas: 2900,
  },
  london: {
    baseFee: true,
    reservedCodePrefix: true,
    refundQuotient: 5n,
    storageClearRefund: 4800,
    selfDestructRefund: 0,
  },
  paris: { proofOfStake: true },
  shanghai: { withdrawals: true, warmCoinbase: true, maxInitcodeBytes: 49_152, initcodeWordGas: 2 },
  cancun: {
    beaconRoot: true,
    destroysOnlyNewContracts: true,
    blobs: STANDARD_BLOBS.cancun,
  },
  prague: {
    requests: true,
    blockHashHistory: true,
    delegation: true,
    calldataFloor: true,
    blobs: STANDARD_BLOBS.prague,
  },
  osaka: { blobReservePrice: true, maxBlockBytes: 8_388_608, maxTransactionGas: 16_777_216n, maxTransactionBlobs: 6 },
}

type Moment = Pick<HeaderFields, 'number' | 'timestamp' | 'difficulty'>

function activeForks(config: ChainConfig, at: Moment): Fork[] {
  const forks: Fork[] = BLOCK_FORKS.filter((fork) => isBlockForkActive(config, fork, at.number))
  // As in geth, a chain that does not schedule Petersburg has it from Constantinople.
  if (config.forkBlocks.petersburg === undefined && forks.includes('constantinople')) {
    forks.splice(forks.indexOf('constantinople') + 1, 0, 'petersburg')
  }
  if (isProofOfStake(at) && forks.includes('london')) forks.push('paris')
  return forks.concat(TIME_FORKS.filter((fork) => isTimeForkActive(config, fork, at)))
}

/** A chain has few distinct sets of forks, and sharing one object for each lets callers cache by identity. */
const resolved = new WeakMap<ChainConfig, Map<string, Rules>>()

export function rulesAt(config: ChainConfig, at: Moment): Rules {
  const forks = activeForks(config, at)
  const known = resolved.get(config) ?? new Map<string, Rules>()
  resolved.set(config, known)
  const accountKeys = isBlockForkActive(config, 'accountKey', at.number)
  const name = `${forks.join()},${accountKeys}`
  const cached = known.get(name)
  if (cached) return cached
  const rules: Rules = {
    ...FRONTIER,
    fork: 'frontier',
    activeForks: new Set(['frontier', ...forks]),
    chainId: config.chainId,
    accountKeys,
  }
  for (const fork of forks) {
    const blobs = config.blobSchedule[fork as TimeFork]
    Object.assign(rules, CHANGES[fork], { fork }, blobs && { blobs })
  }
  known.set(name, rules)
  return rules
}
