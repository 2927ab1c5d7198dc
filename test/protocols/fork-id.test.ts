import { expect, test } from 'vitest'
import { forkSchedule } from '../../src/protocols/eth/fork-id.ts'

// The chain and the expected values are those of EIP-2124 and EIP-6122.
const genesis = {
  hash: Buffer.from('d4e56740f876aef8c010b86a40d5f56745a118d0906a34e69aec8c0db1cb8fa3', 'hex'),
  timestamp: 0n,
}
const SHANGHAI = 1_668_000_000
const forkBlocks = {
  homestead: 1_150_000,
  daoFork: 1_920_000,
  eip150: 2_463_000,
  eip155: 2_675_000,
  eip158: 2_675_000,
  byzantium: 4_370_000,
  constantinople: 7_280_000,
  petersburg: 7_280_000,
  istanbul: 9_069_000,
  muirGlacier: 9_200_000,
  berlin: 12_244_000,
  london: 12_965_000,
  arrowGlacier: 13_773_000,
  grayGlacier: 15_050_000,
  mergeNetsplit: 18_000_000,
}
const forks = forkSchedule({ forkBlocks, forkTimes: { shanghai: BigInt(SHANGHAI) } }, genesis)
const at = (number, time = 0) => ({ number, timestamp: BigInt(time) })
const id = (hash, next) => ({ hash: Buffer.from(hash, 'hex'), next: BigInt(next) })

test.each([
  [0, 'fc64ec04', 1_150_000],
  [1_150_000, '97c2c34c', 1_920_000],
  [1_920_000, '91d1f948', 2_463_000],
  [2_463_000, '7a64da13', 2_675_000],
  [2_675_000, '3edd5b10', 4_370_000],
  [4_370_000, 'a00bc324', 7_280_000],
  [7_280_000, '668db0af', 9_069_000],
  [9_069_000, '879d6e30', 9_200_000],
  [9_200_000, 'e029e991', 12_244_000],
  [12_244_000, '0eb440f6', 12_965_000],
  [12_965_000, 'b715077d', 13_773_000],
  [13_773_000, '20c327fc', 15_050_000],
  [15_050_000, 'f0afd0e3', 18_000_000],
  [18_000_000, '4fb8a872', SHANGHAI],
])('from block %i the ID is %s, until %i', (first, hash, next) => {
  expect([forks.idAt(at(first)), forks.idAt(at(next - 1))]).toEqual([id(hash, next), id(hash, next)])
})

test('a fork by time counts from its second, and one that we lack counts too', () => {
  const lacking = forkSchedule({ forkBlocks, forkTimes: {}, unsupportedFork: { time: BigInt(SHANGHAI) } }, genesis)
  for (const schedule of [forks, lacking]) {
    expect(schedule.idAt(at(20_000_000, SHANGHAI - 1))).toEqual(id('4fb8a872', SHANGHAI))
    expect(schedule.idAt(at(20_000_000, SHANGHAI))).toEqual(id('c1fdf181', 0))
  }
})

test('forks that are active at genesis do not count', () => {
  const config = { forkBlocks: { homestead: 0 }, forkTimes: { shanghai: 5n, cancun: 10n } }
  expect(forkSchedule(config, { ...genesis, timestamp: 10n }).idAt(at(0, 10))).toEqual(id('fc64ec04', 0))
})

const late = at(20_000_000, SHANGHAI + 1)
const byzantium = at(7_279_999, SHANGHAI - 1)

test.each([
  ['the same', late, id('c1fdf181', 0), true],
  ['the same, with a fork far ahead', late, id('c1fdf181', 2n ** 64n - 1n), true],
  ['unaware of a fork that neither has passed', byzantium, id('a00bc324', 0), true],
  ['aware of it', byzantium, id('a00bc324', 7_280_000), true],
  ['behind', late, id('3edd5b10', 4_370_000), true],
  ['ahead', byzantium, id('668db0af', 0), true],
  ['behind and unaware of the next fork', late, id('a00bc324', 0), false],
  ['behind and expecting another fork', late, id('a00bc324', 7_279_999), false],
  ['past a fork that we do not know', late, id('5cddc0e1', 0), false],
  ['on another network', late, id('afec6b27', 0), false],
  ['expecting a fork at a block that we have passed', byzantium, id('a00bc324', 7_279_999), false],
  ['expecting a fork at a time that we have passed', late, id('c1fdf181', SHANGHAI + 1), false],
])('a peer that is %s', (_, head, remote, accepted) => {
  expect(forks.accepts(head, remote)).toBe(accepted)
})
