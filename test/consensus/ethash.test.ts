import { describe, expect, test } from 'vitest'
import { unclesHash } from '../../src/chain/body.ts'
import { ethashDifficulty } from '../../src/consensus/ethash/difficulty.ts'
import { DAO_EXTRA_DATA } from '../../src/consensus/ethash/engine.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { presetInfo } from '../../src/primitives/presets.ts'
import { forksThrough, headerTree } from './header-tree.ts'

const ETHER = 10n ** 18n

function mine(tree, parent, changes = {}) {
  const fields = tree.fieldsAfter(parent, changes.timestamp)
  return createHeader({ ...fields, difficulty: ethashDifficulty(tree.config, parent, fields.timestamp), ...changes })
}

/** The headers of a chain of that length, by number. */
function grow(tree, length) {
  const headers = [tree.genesis]
  while (headers.length <= length) headers.push(tree.add(mine(tree, headers.at(-1))))
  return headers
}

describe('difficulty', () => {
  const { config } = presetInfo('mainnet')
  const STEP = 1_000_000n
  const change = (number, seconds, parentFields = {}) => {
    const parent = { ...BLANK_HEADER, number: number - 1, difficulty: 2048n * STEP, ...parentFields }
    return ethashDifficulty(config, parent, seconds) - parent.difficulty
  }

  test('follows the time between blocks', () => {
    expect([change(1, 12n), change(1, 13n), change(1, 5000n)]).toEqual([STEP, -STEP, -STEP])
    expect([9n, 10n, 20n, 5000n].map((seconds) => change(1_150_000, seconds) - 2n ** 9n)).toEqual([
      STEP,
      0n,
      -STEP,
      -99n * STEP,
    ])
    expect(change(4_370_000, 9n, { unclesHash: Buffer.alloc(32) }) - 2n ** 11n).toBe(STEP)
    expect(change(1, 13n, { difficulty: 131_072n })).toBe(0n)
  })

  test.each([
    [4_370_000, 41n, 11n],
    [7_280_000, 40n, 20n],
    [9_200_000, 39n, 0n],
    [12_965_000, 37n, 30n],
    [13_773_000, 38n, 28n],
    [15_050_000, 41n, 34n],
  ])('the fork at mainnet block %i sets the bomb back from 2^%i to 2^%i', (number, before, after) => {
    expect([change(number - 1, 10n), change(number, 10n)]).toEqual([2n ** before, 2n ** after])
  })
})

test('header rules', () => {
  const tree = headerTree({})
  const now = BigInt(tree.clock.now() / 1000)
  const verdictWith = (changes) => tree.verdict(mine(tree, tree.genesis, changes))
  expect(verdictWith({ timestamp: now + 15n })).toBe('valid')
  expect(verdictWith({ timestamp: now + 16n })).toBe('FUTURE_BLOCK')
  expect(verdictWith({ timestamp: 0n })).toBe('BAD_TIMESTAMP')
  expect(verdictWith({ difficulty: 131_073n })).toBe('BAD_DIFFICULTY')
  expect(verdictWith({ extraData: Buffer.alloc(33) })).toBe('BAD_EXTRA_DATA')
})

test.each([true, false])('ten blocks from the DAO fork show their side (support: %s)', (daoForkSupport) => {
  const tree = headerTree({ homesteadBlock: 0, daoForkBlock: 2, daoForkSupport })
  const wrongSide = { extraData: daoForkSupport ? Buffer.alloc(0) : DAO_EXTRA_DATA }
  const rightSide = { extraData: daoForkSupport ? DAO_EXTRA_DATA : Buffer.alloc(0) }
  const refused = (side) =>
    grow(tree, 12)
      .map((parent) => mine(tree, parent, side))
      .filter((header) => tree.verdict(header) === 'BAD_DAO_EXTRA_DATA')
      .map((header) => header.number)
  expect(refused(wrongSide)).toEqual([2, 3, 4, 5, 6, 7, 8, 9, 10, 11])
  expect(refused(rightSide)).toEqual([])
})

describe('uncles', () => {
  const tree = headerTree(forksThrough('london'))
  const chain = grow(tree, 9)
  const uncleAt = (number, changes = {}) => mine(tree, chain[number - 1], { coinbase: Buffer.alloc(20, 1), ...changes })
  const nephewOf = (uncles, parent = chain[9]) => mine(tree, parent, { unclesHash: unclesHash(uncles) })

  test.each([
    ['two of the nearest and furthest', [uncleAt(9), uncleAt(4)], 'valid'],
    ['one far in the future', [uncleAt(9, { timestamp: 2n ** 40n })], 'valid'],
    ['three', [uncleAt(9), uncleAt(8), uncleAt(7)], 'TOO_MANY_UNCLES'],
    ['one too old', [uncleAt(3)], 'UNRELATED_UNCLE'],
    ['a sibling', [uncleAt(10)], 'UNRELATED_UNCLE'],
    ['an ancestor', [chain[8]], 'UNCLE_IS_ANCESTOR'],
    ['one twice', [uncleAt(9), uncleAt(9)], 'DUPLICATE_UNCLE'],
    ['one with the wrong difficulty', [uncleAt(9, { difficulty: 5n })], 'BAD_UNCLE'],
    ['one with the wrong base fee', [uncleAt(9, { baseFeePerGas: 5n })], 'BAD_UNCLE'],
  ])('%s', (_, uncles, verdict) => {
    expect(tree.bodyVerdict(nephewOf(uncles), { uncles })).toBe(verdict)
  })

  test('one that an ancestor included', () => {
    const uncles = [uncleAt(9)]
    const earlier = tree.add(nephewOf(uncles), uncles)
    expect(tree.bodyVerdict(nephewOf(uncles, earlier), { uncles })).toBe('DUPLICATE_UNCLE')
  })
})

test.each([
  ['homestead', 5n],
  ['byzantium', 3n],
  ['constantinople', 2n],
])('under %s the reward is %i ether, with shares for uncles', (fork, ether) => {
  const [miner, near, far] = [10, 9, 4].map((number) =>
    createHeader({ ...BLANK_HEADER, difficulty: 1n, number, coinbase: Buffer.alloc(20, number) }),
  )
  expect(headerTree(forksThrough(fork)).engine.rewards(miner, [near, far])).toEqual([
    { address: miner.coinbase, amount: (ether * ETHER * 34n) / 32n },
    { address: near.coinbase, amount: (ether * ETHER * 7n) / 8n },
    { address: far.coinbase, amount: (ether * ETHER * 2n) / 8n },
  ])
})
