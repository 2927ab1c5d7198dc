import { type BlockFork, type ChainConfig, isBlockForkActive } from '../../primitives/chain-config.ts'
import type { HeaderFields } from '../../primitives/header.ts'
import { EMPTY_UNCLES_HASH } from '../../primitives/keccak.ts'

export const MIN_DIFFICULTY = 131_072n
/** Difficulty moves in steps of this share of the parent's. */
const STEP_DIVISOR = 2048n
const MAX_STEPS_DOWN = 99n
/** Blocks between doublings of the bomb. */
const BOMB_PERIOD = 100_000
/** No header can hold a larger difficulty, and an absurd block number must not make an absurd integer. */
const MAX_BOMB_EXPONENT = 256

/** By how many blocks each fork sets the bomb back, latest first. */
const BOMB_DELAYS: readonly (readonly [BlockFork, number])[] = [
  ['grayGlacier', 11_400_000], // EIP-5133
  ['arrowGlacier', 10_700_000], // EIP-4345
  ['london', 9_700_000], // EIP-3554
  ['muirGlacier', 9_000_000], // EIP-2384
  ['constantinople', 5_000_000], // EIP-1234
  ['byzantium', 3_000_000], // EIP-649
]

type Parent = Pick<HeaderFields, 'number' | 'timestamp' | 'difficulty' | 'unclesHash'>

function bomb(config: ChainConfig, number: number): bigint {
  const delay = BOMB_DELAYS.find(([fork]) => isBlockForkActive(config, fork, number))?.[1] ?? 0
  const exponent = Math.floor((number - delay) / BOMB_PERIOD) - 2
  return exponent < 0 ? 0n : 1n << BigInt(Math.min(exponent, MAX_BOMB_EXPONENT))
}

function steps(config: ChainConfig, parent: Parent, elapsedSeconds: bigint): bigint {
  const number = parent.number + 1
  // EIP-100 aims at a rate of blocks and uncles together.
  if (isBlockForkActive(config, 'byzantium', number)) {
    return (parent.unclesHash.equals(EMPTY_UNCLES_HASH) ? 1n : 2n) - elapsedSeconds / 9n
  }
  // EIP-2
  if (isBlockForkActive(config, 'homestead', number)) return 1n - elapsedSeconds / 10n
  return elapsedSeconds < 13n ? 1n : -1n
}

/** The difficulty of a block at `timestamp` after `parent`. */
export function ethashDifficulty(config: ChainConfig, parent: Parent, timestamp: bigint): bigint {
  const wanted = steps(config, parent, timestamp - parent.timestamp)
  const allowed = wanted < -MAX_STEPS_DOWN ? -MAX_STEPS_DOWN : wanted
  const adjusted = parent.difficulty + (parent.difficulty / STEP_DIVISOR) * allowed
  return (adjusted < MIN_DIFFICULTY ? MIN_DIFFICULTY : adjusted) + bomb(config, parent.number + 1)
}

/** The least difficulty that a block with this number can have, whatever its parent. */
export function leastDifficulty(config: ChainConfig, number: number): bigint {
  return MIN_DIFFICULTY + bomb(config, number)
}
