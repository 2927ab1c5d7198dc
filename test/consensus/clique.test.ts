import { describe, expect, test } from 'vitest'
import { cliqueExtraData, cliqueSigner } from '../../src/consensus/clique/header.ts'
import { prepareCliqueFields } from '../../src/consensus/clique/prepare.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { BLANK_TRANSACTION, TxType } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { addressNamed, cliqueTree, namesOf } from './clique-tree.ts'
import { forksThrough, timedForksAt } from './header-tree.ts'

const SOME_HASH = Buffer.alloc(32, 7)
const listing = (names) => cliqueExtraData([...names].map(addressNamed))

describe('header rules', () => {
  test.each([
    ['valid', {}],
    ['BAD_DIFFICULTY', { difficulty: 1n }],
    ['UNSEALED_BEFORE_MERGE', { difficulty: 0n }],
    ['BAD_TIMESTAMP', { timestamp: 9n }],
    ['BAD_VOTE', { nonce: Buffer.alloc(8, 1) }],
    ['BAD_MIX_HASH', { mixHash: SOME_HASH }],
    ['UNCLES_NOT_ALLOWED', { unclesHash: SOME_HASH }],
    ['BAD_EXTRA_DATA', { extraData: listing('AB') }],
    ['UNEXPECTED_FIELD', { baseFeePerGas: 7n }],
  ])('%s for an ordinary block', (code, changes) => {
    const tree = cliqueTree('AB')
    expect(tree.verdict(tree.seal(tree.genesis, 'B', changes))).toBe(code)
  })

  test.each([
    ['valid', { extraData: listing('AB') }],
    ['BAD_CHECKPOINT', { extraData: listing('BA') }],
    ['BAD_CHECKPOINT', { extraData: listing('A') }],
    ['BAD_CHECKPOINT', { extraData: listing('') }],
    ['BAD_VOTE', { coinbase: addressNamed('C') }],
    ['BAD_VOTE', { nonce: Buffer.alloc(8, 0xff) }],
  ])('%s for a checkpoint', (code, changes) => {
    const tree = cliqueTree('BAB', { epoch: 2 })
    expect(tree.verdict(tree.seal(tree.grow('B'), 'A', changes))).toBe(code)
  })

  test('a seal that is blank or cut short is refused', () => {
    const tree = cliqueTree('A')
    const header = tree.seal(tree.genesis, 'A')
    for (const extraData of [listing(''), header.extraData.subarray(1)]) {
      expect(tree.verdict(createHeader({ ...header, extraData }))).toBe('BAD_SEAL')
    }
  })

  test('a block from the future is valid when its time comes', async () => {
    const tree = cliqueTree('A')
    const header = tree.seal(tree.genesis, 'A', { timestamp: BigInt(tree.clock.now() / 1000 + 1) })
    expect(tree.verdict(header)).toBe('FUTURE_BLOCK')
    await tree.clock.advance(1000)
    expect(tree.verdict(header)).toBe('valid')
  })

  test('the signer earns the fees, not the address voted on, and there is no reward', () => {
    const tree = cliqueTree('AB')
    const header = tree.grow('A+C')
    expect(namesOf([tree.engine.beneficiary(header)])).toBe('A')
    expect(tree.engine.rewards(header, [])).toEqual([])
  })

  test('vanity is cut to 32 bytes', () => {
    const tree = cliqueTree('A')
    const vanity = Buffer.alloc(40, 9)
    const { extraData } = prepareCliqueFields(tree.snapshot(tree.genesis), tree.genesis, addressNamed('A'), { vanity })
    expect(extraData).toEqual(Buffer.concat([vanity.subarray(0, 32), Buffer.alloc(65)]))
  })
})

describe('forks that tie on total difficulty (EIP-3436)', () => {
  function expectWinner(tree, winner, loser) {
    expect(tree.totalDifficulty(winner.hash)).toBe(tree.totalDifficulty(loser.hash))
    for (const engine of [tree.engine, tree.newEngine()]) {
      expect([engine.winsTie(winner, loser, tree), engine.winsTie(loser, winner, tree)]).toEqual([true, false])
    }
  }

  test('the shorter wins', () => {
    const tree = cliqueTree('ABCDEFGH')
    const fork = tree.grow('B C D E F G H')
    expectWinner(tree, tree.grow('A C', fork), tree.grow('B D F', fork))
  })

  test('then the one whose signer was in turn longest ago', () => {
    const tree = cliqueTree('ABCDEFGH')
    const fork = tree.grow('B C D E F G')
    // Block 9: D's turn was six blocks ago, and E's five.
    expectWinner(tree, tree.grow('C B D', fork), tree.grow('A C E', fork))
  })

  test('also before every signer has had a turn', () => {
    const tree = cliqueTree('ABCD')
    expectWinner(tree, tree.grow('C'), tree.grow('A'))
  })

  test('then the lower hash', () => {
    const tree = cliqueTree('AB')
    const [lower, higher] = [tree.grow('A+C'), tree.grow('A+D')].sort((a, b) => a.hash.compare(b.hash))
    expectWinner(tree, lower, higher)
    expect(tree.engine.winsTie(lower, lower, tree)).toBe(false)
  })
})

describe('forks after London', () => {
  const times = { shanghaiTime: 30, cancunTime: 40, pragueTime: 50, osakaTime: 60 }
  const osakaTree = () => cliqueTree('A', { config: { ...forksThrough('london'), ...timedForksAt(0) } })

  test('a chain goes on through Shanghai, Cancun, Prague and Osaka', () => {
    const tree = cliqueTree('AB', { config: { berlinBlock: 1, londonBlock: 2, ...times } })
    expect(tree.grow('B A B A B A B').requestsHash).toHaveLength(32)
  })

  test.each([
    ['withdrawalsRoot', SOME_HASH, 'NEEDS_BEACON_CHAIN'],
    ['blobGasUsed', 131_072n, 'NEEDS_BEACON_CHAIN'],
    ['excessBlobGas', 131_072n, 'BAD_EXCESS_BLOB_GAS'],
    ['parentBeaconBlockRoot', SOME_HASH, 'NEEDS_BEACON_CHAIN'],
    ['requestsHash', SOME_HASH, 'NEEDS_BEACON_CHAIN'],
    ['requestsHash', undefined, 'MISSING_FIELD'],
  ])('%s is fixed, and covered by the seal', (field, value, code) => {
    const tree = osakaTree()
    expect(tree.verdict(tree.seal(tree.genesis, 'A', { [field]: value }))).toBe(code)
    const tampered = createHeader({ ...tree.seal(tree.genesis, 'A'), [field]: value })
    expect(cliqueSigner(tampered)).not.toEqual(addressNamed('A'))
  })

  test('a signer cannot mint by withdrawal, or include blobs', () => {
    const tree = osakaTree()
    const header = tree.grow('A')
    const to = addressNamed('A')
    const withdrawal = { index: 0n, validatorIndex: 0n, address: to, amount: 1n }
    const blobTx = signTransaction({ ...BLANK_TRANSACTION, type: TxType.blob, to, blobHashes: [SOME_HASH] }, SOME_HASH)
    expect(tree.bodyVerdict(header, { withdrawals: [] })).toBe('valid')
    expect(tree.bodyVerdict(header, { withdrawals: [withdrawal] })).toBe('NEEDS_BEACON_CHAIN')
    expect(tree.bodyVerdict(header, { withdrawals: [], transactions: [blobTx] })).toBe('NEEDS_BEACON_CHAIN')
  })
})

test.each([0, 1])('a Clique chain with a genesis difficulty of %i merges at its terminal difficulty', (difficulty) => {
  const config = { ...forksThrough('london'), terminalTotalDifficulty: 4 }
  const tree = cliqueTree('A', { config, genesis: { difficulty } })
  const unsealedAfter = (parent) => createHeader(tree.fieldsAfter(parent))
  expect(tree.verdict(unsealedAfter(tree.genesis))).toBe('UNSEALED_BEFORE_MERGE')
  const terminal = tree.grow('A A')
  expect(tree.verdict(tree.seal(terminal, 'A'))).toBe('SEALED_AFTER_MERGE')
  expect(tree.verdict(unsealedAfter(terminal))).toBe('valid')
})
