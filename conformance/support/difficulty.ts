import { ethashDifficulty } from '../../src/consensus/ethash/difficulty.ts'
import { toHex, ZERO_HASH } from '../../src/primitives/bytes.ts'
import type { ChainConfig } from '../../src/primitives/chain-config.ts'
import { EMPTY_UNCLES_HASH } from '../../src/primitives/keccak.ts'
import { expectSame } from './fixtures.ts'

export type DifficultyVector = Record<
  'parentTimestamp' | 'parentDifficulty' | 'currentTimestamp' | 'currentBlockNumber' | 'currentDifficulty',
  string
> & { parentUncles?: string }

/** Newer vectors give a count of uncles, and older ones their hash. */
const NO_UNCLES = ['0x00', toHex(EMPTY_UNCLES_HASH)]

export function checkDifficulty(config: ChainConfig, vector: DifficultyVector): void {
  const parent = {
    number: Number(vector.currentBlockNumber) - 1,
    timestamp: BigInt(vector.parentTimestamp),
    difficulty: BigInt(vector.parentDifficulty),
    unclesHash: NO_UNCLES.includes(vector.parentUncles ?? '0x00') ? EMPTY_UNCLES_HASH : ZERO_HASH,
  }
  const difficulty = ethashDifficulty(config, parent, BigInt(vector.currentTimestamp))
  expectSame('the difficulty', difficulty, BigInt(vector.currentDifficulty))
}
