import { expect, test } from 'vitest'
import { chainConfigFromJson } from '../../src/primitives/chain-config-json.ts'
import { findConfigConflict } from '../../src/primitives/config-conflict.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { forksThrough, timedForksAt } from '../consensus/header-tree.ts'

const ISTANBUL = { chainId: 7, ...forksThrough('istanbul'), clique: { period: 5, epoch: 100 } }
const LONDON = { ...ISTANBUL, ...forksThrough('london') }
const OSAKA = { ...LONDON, ...timedForksAt(500) }
const blobs = (target, max, baseFeeUpdateFraction) => ({ target, max, baseFeeUpdateFraction })

function conflict(stored, changes, headFields = {}) {
  const head = createHeader({ ...BLANK_HEADER, number: 100, timestamp: 1000n, difficulty: 2n, ...headFields })
  return findConfigConflict(chainConfigFromJson(stored), chainConfigFromJson({ ...stored, ...changes }), head, 201n)
}

test.each([
  ['nothing', OSAKA, {}],
  ['forks from the next block', ISTANBUL, { berlinBlock: 101, londonBlock: 101, ...timedForksAt(1001) }],
  [
    'timed forks in the past that wait for London',
    ISTANBUL,
    { berlinBlock: 101, londonBlock: 101, ...timedForksAt(0) },
  ],
  ['a fork that is put off', { ...LONDON, shanghaiTime: 1001 }, { shanghaiTime: null }],
  ['a merge at the head', LONDON, { terminalTotalDifficulty: 200 }],
  [
    'blob defaults spelled out',
    OSAKA,
    { blobSchedule: { cancun: blobs(3, 6, 3_338_477), prague: blobs(6, 9, 5_007_716) } },
  ],
  ['new blob limits ahead', OSAKA, { bpo1Time: 1001, blobSchedule: { bpo1: blobs(1, 2, 3) } }],
  ['a deposit contract before Prague', LONDON, { depositContractAddress: '11'.repeat(20) }],
])('a new config may bring %s', (_, stored, changes) => {
  expect(conflict(stored, changes)).toBeUndefined()
})

test.each([
  ['chainId would change from 7 to 8', ISTANBUL, { chainId: 8 }],
  ['berlinBlock would change from unset to 100', ISTANBUL, { berlinBlock: 100 }],
  ['istanbulBlock would change from 0 to 101', ISTANBUL, { istanbulBlock: 101 }],
  ['shanghaiTime would change from unset to 1000', LONDON, { shanghaiTime: 1000 }],
  ['osakaTime would change from 500 to unset', OSAKA, { osakaTime: null }],
  ['to Clique with period 6', ISTANBUL, { clique: { period: 6, epoch: 100 } }],
  ['to Ethash', ISTANBUL, { clique: null }],
  ['terminalTotalDifficulty would change from unset to 199', LONDON, { terminalTotalDifficulty: 199 }],
  ['to target 1, max 2', OSAKA, { blobSchedule: { prague: blobs(1, 2, 3) } }],
  ['depositContractAddress', OSAKA, { depositContractAddress: '11'.repeat(20) }],
  ['daoForkSupport', { ...ISTANBUL, daoForkBlock: 0 }, { daoForkSupport: true }],
])('it may not when %s', (expected, stored, changes) => {
  expect(conflict(stored, changes)).toContain(expected)
})

test('the terminal total difficulty is fixed after the merge', () => {
  const merged = { ...LONDON, terminalTotalDifficulty: 500 }
  expect(conflict(merged, { terminalTotalDifficulty: 600 })).toBeUndefined()
  expect(conflict(merged, { terminalTotalDifficulty: 600 }, { difficulty: 0n })).toContain('terminalTotalDifficulty')
})

test('before the first block only the chain ID is fixed', () => {
  expect(conflict(ISTANBUL, { berlinBlock: 0, clique: { period: 1 } }, { number: 0 })).toBeUndefined()
  expect(conflict(ISTANBUL, { chainId: 8 }, { number: 0 })).toContain('chainId')
})
