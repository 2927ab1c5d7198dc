import { toHex } from './bytes.ts'
import {
  BLOCK_FORKS,
  type ChainConfig,
  FEATURE_FORKS,
  isBlockForkActive,
  isTimeForkActive,
  REQUEST_CONTRACTS,
  requestContract,
  TIME_FORKS,
} from './chain-config.ts'
import { type Header, isProofOfStake } from './header.ts'
import { rulesAt } from './rules.ts'

interface Setting {
  readonly name: string
  readonly valueIn: (config: ChainConfig) => unknown
  /** Whether, under this config, the setting has had a say in the blocks so far. */
  readonly applied: (config: ChainConfig) => boolean
}

function describeEngine({ engine }: ChainConfig): string {
  return engine.kind === 'clique' ? `Clique with period ${engine.period} and epoch ${engine.epoch}` : 'Ethash'
}

function describeBlobs(config: ChainConfig, at: Header): string | undefined {
  const { blobs } = rulesAt(config, at)
  return blobs && `target ${blobs.target}, max ${blobs.max}, fraction ${blobs.baseFeeUpdateFraction}`
}

function settingsAt(head: Header, totalDifficulty: bigint | undefined): Setting[] {
  const mergedBeforeHead = ({ terminalTotalDifficulty: terminal }: ChainConfig): boolean =>
    terminal !== undefined && totalDifficulty !== undefined && totalDifficulty - head.difficulty >= terminal
  return [
    { name: 'the consensus engine', valueIn: describeEngine, applied: () => true },
    ...[...BLOCK_FORKS, ...FEATURE_FORKS].map<Setting>((fork) => ({
      name: `${fork}Block`,
      valueIn: (config) => config.forkBlocks[fork],
      applied: (config) => isBlockForkActive(config, fork, head.number),
    })),
    ...TIME_FORKS.flatMap<Setting>((fork) => {
      const applied = (config: ChainConfig): boolean => isTimeForkActive(config, fork, head)
      const blobsIn = (config: ChainConfig): unknown =>
        describeBlobs(config, { ...head, timestamp: config.forkTimes[fork] ?? 0n })
      return [
        { name: `${fork}Time`, valueIn: (config) => config.forkTimes[fork], applied },
        { name: `blobSchedule.${fork}`, valueIn: blobsIn, applied },
      ]
    }),
    {
      name: 'daoForkSupport',
      valueIn: (config) => config.daoForkSupport,
      applied: (config) => isBlockForkActive(config, 'daoFork', head.number),
    },
    {
      name: 'terminalTotalDifficulty',
      valueIn: (config) => config.terminalTotalDifficulty,
      applied: (config) => isProofOfStake(head) || mergedBeforeHead(config),
    },
    {
      name: 'depositContractAddress',
      valueIn: (config) => toHex(config.depositContractAddress),
      applied: (config) => isTimeForkActive(config, 'prague', head),
    },
    ...REQUEST_CONTRACTS.map<Setting>((name) => ({
      name,
      valueIn: (config) => toHex(requestContract(config, name)),
      // They are not called under Clique.
      applied: (config) => isTimeForkActive(config, 'prague', head) && isProofOfStake(head),
    })),
  ]
}

/**
 * Why a chain at `head` cannot move from its stored config to the next, or undefined if it can. A new config may
 * schedule what is still ahead, and change nothing behind. Given the head's total difficulty, it also catches a
 * terminal total difficulty that the chain has already passed.
 */
export function findConfigConflict(
  stored: ChainConfig,
  next: ChainConfig,
  head: Header,
  totalDifficulty?: bigint,
): string | undefined {
  if (stored.chainId !== next.chainId) return `chainId would change from ${stored.chainId} to ${next.chainId}`
  if (head.number === 0) return undefined
  for (const { name, valueIn, applied } of settingsAt(head, totalDifficulty)) {
    if (valueIn(stored) === valueIn(next) || !(applied(stored) || applied(next))) continue
    const change = `${name} would change from ${valueIn(stored) ?? 'unset'} to ${valueIn(next) ?? 'unset'}`
    return `${change}, which affects blocks already stored (the head is block ${head.number}, at time ${head.timestamp})`
  }
  return undefined
}
