import type { Block } from '../../primitives/block.ts'
import { type Key, keyOf, toHex } from '../../primitives/bytes.ts'
import { type ChainConfig, isBlockForkActive } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import { InvalidBlockError } from '../../primitives/invalid-block.ts'
import { EMPTY_UNCLES_HASH } from '../../primitives/keccak.ts'
import type { Clock } from '../../runtime/clock.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { Ancestry, ConsensusEngine, Reward } from '../engine.ts'
import {
  invalidHeader,
  verifyDifficulty,
  verifyExtraDataSize,
  verifyNotInFuture,
  verifySharedHeaderRules,
  verifyTimestamp,
} from '../shared-rules.ts'
import { ethashDifficulty } from './difficulty.ts'
import { prepareEthashSeals, verifyEthashSeal } from './seal.ts'

export interface EthashOptions {
  /** Accepts any Ethash seal. Every other rule still holds. */
  readonly fakePow?: boolean | undefined
  /** Where Ethash caches are kept between runs. Without it each thread builds its own. */
  readonly ethashCacheDir?: string | undefined
}

/** What geth allows for miners' clocks. */
const FUTURE_ALLOWANCE_SECONDS = 15n
export const MAX_UNCLES = 2
/** An uncle's parent is one of this many ancestors of the block that includes it. */
export const UNCLE_GENERATIONS = 7
const ETHER = 10n ** 18n

/** EIP-779: the extra data that marks a supporter's first ten blocks from the DAO fork. */
export const DAO_EXTRA_DATA = Buffer.from('dao-hard-fork')
const DAO_MARKED_BLOCKS = 10

function verifyDaoMark(config: ChainConfig, { number, extraData }: Header): void {
  const start = config.forkBlocks.daoFork
  if (start === undefined || number < start || number >= start + DAO_MARKED_BLOCKS) return
  if (extraData.equals(DAO_EXTRA_DATA) !== config.daoForkSupport) {
    throw invalidHeader('BAD_DAO_EXTRA_DATA', 'extra data puts the block on the other side of the DAO fork')
  }
}

/** The rules for blocks and uncles alike. */
function verifyMinedHeader(config: ChainConfig, header: Header, parent: Header): void {
  if (header.withdrawalsRoot) throw invalidHeader('MINED_AFTER_SHANGHAI', 'Ethash blocks end before Shanghai')
  verifyExtraDataSize(header)
  verifyTimestamp(header, parent, 1n)
  verifyDifficulty(header, ethashDifficulty(config, parent, header.timestamp))
  verifyDaoMark(config, header)
}

/** The ancestors that an uncle may descend from, and the uncles that those have included. */
function familyOf(header: Header, chain: Ancestry): { ancestors: Map<Key, Header>; included: Set<Key> } {
  const ancestors = new Map<Key, Header>()
  const included = new Set<Key>()
  for (let child = header; child.number > 0 && ancestors.size < UNCLE_GENERATIONS; ) {
    const ancestor = expectDefined(chain.header(child.parentHash), `the parent of block ${child.number}`)
    ancestors.set(keyOf(ancestor.hash), ancestor)
    if (!ancestor.unclesHash.equals(EMPTY_UNCLES_HASH)) {
      for (const uncle of chain.uncles(ancestor.hash) ?? []) included.add(keyOf(uncle.hash))
    }
    child = ancestor
  }
  return { ancestors, included }
}

function verifyUncles(config: ChainConfig, { header, uncles }: Block, chain: Ancestry): void {
  if (uncles.length === 0) return
  if (uncles.length > MAX_UNCLES) {
    throw invalidHeader('TOO_MANY_UNCLES', `block has ${uncles.length} uncles, over ${MAX_UNCLES}`)
  }
  const { ancestors, included } = familyOf(header, chain)
  for (const uncle of uncles) {
    const key = keyOf(uncle.hash)
    const name = `uncle ${toHex(uncle.hash)}`
    if (included.has(key)) throw invalidHeader('DUPLICATE_UNCLE', `${name} is already included`)
    if (ancestors.has(key)) throw invalidHeader('UNCLE_IS_ANCESTOR', `${name} is an ancestor`)
    const parent = ancestors.get(keyOf(uncle.parentHash))
    if (!parent || uncle.parentHash.equals(header.parentHash)) {
      throw invalidHeader('UNRELATED_UNCLE', `${name} is not a sibling of one of the last six ancestors`)
    }
    included.add(key)
    try {
      verifySharedHeaderRules(config, uncle, parent)
      verifyMinedHeader(config, uncle, parent)
    } catch (error) {
      throw error instanceof InvalidBlockError ? invalidHeader('BAD_UNCLE', `${name}: ${error.message}`) : error
    }
  }
}

function blockReward(config: ChainConfig, number: number): bigint {
  if (isBlockForkActive(config, 'constantinople', number)) return 2n * ETHER
  return isBlockForkActive(config, 'byzantium', number) ? 3n * ETHER : 5n * ETHER
}

function miningRewards(config: ChainConfig, header: Header, uncles: readonly Header[]): Reward[] {
  const reward = blockReward(config, header.number)
  return [
    { address: header.coinbase, amount: reward + (reward / 32n) * BigInt(uncles.length) },
    ...uncles.map((uncle) => ({
      address: uncle.coinbase,
      amount: (reward * BigInt(8 - (header.number - uncle.number))) / 8n,
    })),
  ]
}

export function createEthash(config: ChainConfig, clock: Clock, options: EthashOptions): ConsensusEngine {
  return {
    prepareSeals(headers) {
      if (!options.fakePow) prepareEthashSeals(config, headers, options.ethashCacheDir)
    },
    verifySeal(header) {
      if (!options.fakePow) verifyEthashSeal(config, header, options.ethashCacheDir)
    },
    verifyHeader(header, parent) {
      verifyMinedHeader(config, header, parent)
      verifyNotInFuture(header, clock, FUTURE_ALLOWANCE_SECONDS)
    },
    verifyBody: (block, chain) => verifyUncles(config, block, chain),
    beneficiary: (header) => header.coinbase,
    rewards: (header, uncles) => miningRewards(config, header, uncles),
    winsTie: (candidate, head) => candidate.number < head.number,
  }
}
