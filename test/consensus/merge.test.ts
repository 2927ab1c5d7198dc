import { describe, expect, test } from 'vitest'
import { ethashDifficulty } from '../../src/consensus/ethash/difficulty.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { BLANK_TRANSACTION, GAS_PER_BLOB, TxType } from '../../src/primitives/transaction.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { forksThrough, headerTree, timedForksAt } from './header-tree.ts'

const SOME_HASH = Buffer.alloc(32, 7)
const mergedTree = (times) => headerTree({ ...forksThrough('london'), terminalTotalDifficulty: 0, ...times })
const after = (tree, parent, changes = {}) => createHeader({ ...tree.fieldsAfter(parent), ...changes })
const unsigned = (fields) => createTransaction({ ...BLANK_TRANSACTION, ...fields }, { v: 0n, r: 1n, s: 1n })

describe('the transition', () => {
  const mined = (tree, parent) =>
    after(tree, parent, { difficulty: ethashDifficulty(tree.config, parent, parent.timestamp + 10n) })

  test('comes with the first block after the terminal total difficulty, and is for good', () => {
    const tree = headerTree({ ...forksThrough('london'), terminalTotalDifficulty: 131_073 })
    const verdictsAfter = (parent) => [tree.verdict(mined(tree, parent)), tree.verdict(after(tree, parent))]
    expect(verdictsAfter(tree.genesis)).toEqual(['valid', 'UNSEALED_BEFORE_MERGE'])
    const terminal = tree.add(mined(tree, tree.genesis))
    expect(verdictsAfter(terminal)).toEqual(['SEALED_AFTER_MERGE', 'valid'])
    expect(verdictsAfter(tree.add(after(tree, terminal)))).toEqual(['SEALED_AFTER_MERGE', 'valid'])
  })

  test.each([
    [true, 'valid'],
    [false, 'UNSEALED_BEFORE_MERGE'],
  ])('with no total difficulty stored, rests on whether the chain is known to have merged (%s)', (passed, verdict) => {
    const tree = headerTree({ terminalTotalDifficulty: 1e9, terminalTotalDifficultyPassed: passed })
    tree.totalDifficulty = () => undefined
    expect(tree.verdict(after(tree, tree.genesis))).toBe(verdict)
  })

  test('must come before Shanghai on an Ethash chain', () => {
    const tree = headerTree({ ...forksThrough('london'), terminalTotalDifficulty: 1e9, shanghaiTime: 10 })
    expect(tree.verdict(mined(tree, tree.genesis))).toBe('MINED_AFTER_SHANGHAI')
  })
})

test.each([
  ['valid', { mixHash: SOME_HASH, extraData: Buffer.alloc(32), timestamp: 2n ** 60n }],
  ['BAD_EXTRA_DATA', { extraData: Buffer.alloc(33) }],
  ['BAD_NONCE', { nonce: Buffer.alloc(8, 1) }],
  ['UNCLES_NOT_ALLOWED', { unclesHash: SOME_HASH }],
  ['BAD_TIMESTAMP', { timestamp: 0n }],
  ['BAD_NUMBER', { number: 2 }],
  ['valid', { gasLimit: 30_029_295n }],
  ['BAD_GAS_LIMIT', { gasLimit: 30_029_296n }],
  ['valid', { gasLimit: 29_970_705n }],
  ['BAD_GAS_LIMIT', { gasLimit: 29_970_704n }],
  ['GAS_OVER_LIMIT', { gasUsed: 30_000_001n }],
  ['BAD_BASE_FEE', { baseFeePerGas: 875_000_001n }],
  ['valid', { blobGasUsed: 9n * GAS_PER_BLOB }],
  ['TOO_MANY_BLOBS', { blobGasUsed: 10n * GAS_PER_BLOB }],
  ['BAD_BLOB_GAS_USED', { blobGasUsed: 1n }],
  ['BAD_EXCESS_BLOB_GAS', { excessBlobGas: 1n }],
  ['MISSING_FIELD', { requestsHash: undefined }],
])('%s for a header after the merge (%#)', (code, changes) => {
  const tree = mergedTree(timedForksAt(0))
  expect(tree.verdict(after(tree, tree.genesis, changes))).toBe(code)
})

test('a field may not come before its fork', () => {
  const tree = mergedTree({ shanghaiTime: 11 })
  expect(tree.verdict(after(tree, tree.genesis, { withdrawalsRoot: SOME_HASH }))).toBe('UNEXPECTED_FIELD')
})

test('the blob gas in the header is that of the transactions', () => {
  const tree = mergedTree(timedForksAt(0))
  const header = after(tree, tree.genesis, { blobGasUsed: 2n * GAS_PER_BLOB })
  const tx = unsigned({ type: TxType.blob, to: Buffer.alloc(20), blobHashes: [SOME_HASH] })
  const verdicts = [[tx], [tx, tx], [tx, tx, tx]].map((transactions) => tree.bodyVerdict(header, { transactions }))
  expect(verdicts).toEqual(['BAD_BLOB_GAS_USED', 'valid', 'BAD_BLOB_GAS_USED'])
})

describe('the size limit of EIP-7934', () => {
  const LIMIT = 10_485_760 - 2_097_152

  test.each([
    ['at the limit', 10, LIMIT, 'valid'],
    ['one byte over', 10, LIMIT + 1, 'BLOCK_TOO_LARGE'],
    ['one byte over, a second before Osaka', 11, LIMIT + 1, 'valid'],
  ])('%s', (_, osakaTime, size, verdict) => {
    const tree = mergedTree({ ...timedForksAt(0), osakaTime })
    const header = after(tree, tree.genesis)
    const bodyWith = (bytes) => ({
      transactions: [unsigned({ data: Buffer.alloc(bytes) })],
      uncles: [],
      withdrawals: [],
    })
    const overhead = createBlock(header, bodyWith(size)).raw.length - size
    const body = bodyWith(size - overhead)
    expect(createBlock(header, body).raw.length).toBe(size)
    expect(tree.bodyVerdict(header, body)).toBe(verdict)
  })
})
