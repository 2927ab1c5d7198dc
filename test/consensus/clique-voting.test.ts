import { describe, expect, test } from 'vitest'
import { isInTurn, maySign } from '../../src/consensus/clique/snapshot.ts'
import { isOpenProposal, tallyOf } from '../../src/consensus/clique/voting.ts'
import { pick, seededRandom } from '../../src/runtime/random.ts'
import { thrownBy } from '../support/thrown.ts'
import { addressNamed, cliqueTree, namesOf } from './clique-tree.ts'

describe('the cases of EIP-225', () => {
  const TO_DROP_D_WITH_C_PENDING = 'A-C B C A-D B-C C A B-D C-D'

  test.each([
    ['no votes', 'A', 'A', 'A'],
    ['a lone signer adds one, and then needs a second vote', 'A', 'A+B B A+C', 'AB'],
    ['two add two, and then need three votes', 'AB', 'A+C B+C A+D B+D C A+E B+E', 'ABCD'],
    ['a lone signer leaves', 'A', 'A-A', ''],
    ['one of two cannot drop the other', 'AB', 'A-B', 'AB'],
    ['both of two can', 'AB', 'A-B B-B', 'A'],
    ['two of three drop the third', 'ABC', 'A-C B-C', 'AB'],
    ['two of four cannot drop one', 'ABCD', 'A-C B-C', 'ABCD'],
    ['three of four can', 'ABCD', 'A-D B-D C-D', 'ABC'],
    ['a repeated vote to add counts once', 'AB', 'A+C B A+C B A+C', 'AB'],
    ['additions overlap', 'AB', 'A+C B A+D B A B+D A B+C', 'ABCD'],
    ['a repeated vote to drop counts once', 'AB', 'A-B B A-B B A-B', 'AB'],
    ['removals overlap', 'ABCD', 'A-C B C A-D B C A B-D C-D A B-C', 'AB'],
    ['a dropped signer loses its votes to drop', 'ABC', 'C-B A-C B-C A-B', 'AB'],
    ['a dropped signer loses its votes to add', 'ABC', 'C+D A-C B-C A+D', 'AB'],
    ['changes do not cascade', 'ABCD', TO_DROP_D_WITH_C_PENDING, 'ABC'],
    ['a majority left waiting acts when touched', 'ABCD', `${TO_DROP_D_WITH_C_PENDING} A C+C`, 'AB'],
    ['unless the touch takes a vote back', 'ABCD', `${TO_DROP_D_WITH_C_PENDING} A B+C`, 'ABC'],
    ['votes end with their proposal', 'ABCDE', 'A+F B+F C+F D-F E-F B-F C-F D+F E+F B-A C-A D-A B+F', 'BCDEF'],
    ['a checkpoint clears votes', 'AB', 'A+C B A B+C', 'AB', 3],
  ])('%s', (_, signers, script, expected, epoch = undefined) => {
    const tree = cliqueTree(signers, { epoch })
    const head = tree.grow(script)
    expect(namesOf(tree.snapshot(head).signers)).toBe(expected)
    expect(tree.coldSnapshot(head)).toEqual(tree.snapshot(head))
  })

  test.each([
    ['an outsider may not seal', 'A', 'B', 'UNAUTHORIZED_SIGNER'],
    ['a signer may not seal twice running', 'AB', 'A A', 'RECENTLY_SIGNED'],
    ['nor across a checkpoint', 'ABC', 'A B A A', 'RECENTLY_SIGNED', 3],
  ])('%s', (_, signers, script, code, epoch = undefined) => {
    const tree = cliqueTree(signers, { epoch })
    expect(thrownBy(() => tree.grow(script))).toMatchObject({ code, check: 'seal' })
  })
})

test('a snapshot gives the votes, the tally, the turn and who must wait', () => {
  const tree = cliqueTree('ABCD')
  const snapshot = tree.snapshot(tree.grow('A+E B+E C-D'))
  expect(snapshot.votes.map(({ block, signer, address }) => [block, namesOf([signer, address])])).toEqual([
    [1, 'AE'],
    [2, 'BE'],
    [3, 'CD'],
  ])
  expect(tallyOf(snapshot)).toEqual([
    { address: addressNamed('E'), authorize: true, votes: 2 },
    { address: addressNamed('D'), authorize: false, votes: 1 },
  ])
  const everyone = [...'ABCDE'].map(addressNamed)
  expect(namesOf(everyone.filter((address) => isOpenProposal(snapshot, { address, authorize: true })))).toBe('E')
  expect(namesOf(everyone.filter((address) => isInTurn(snapshot, address)))).toBe('A')
  expect(namesOf(everyone.filter((address) => maySign(snapshot, address)))).toBe('AD')
})

test('a new engine remembers who sealed before the checkpoint', () => {
  const tree = cliqueTree('ABCDEF', { epoch: 4 })
  const checkpoint = tree.grow('A B C D')
  const verdicts = [...'ABCDEF'].map((name) => tree.verdict(tree.seal(checkpoint, name), tree.newEngine()))
  expect(verdicts).toEqual(['valid', 'RECENTLY_SIGNED', 'RECENTLY_SIGNED', 'RECENTLY_SIGNED', 'valid', 'valid'])
})

test('blocks with no proposal vote out the zero address', () => {
  const tree = cliqueTree('AB')
  const added = tree.grow('A+0 B+0')
  expect(namesOf(tree.coldSnapshot(added).signers)).toBe('0AB')
  expect(namesOf(tree.coldSnapshot(tree.grow('A B A', added)).signers)).toBe('AB')
})

test.each([1, 2])('rebuilt snapshots equal those kept block by block (seed %i)', (seed) => {
  const random = seededRandom(seed)
  const tree = cliqueTree('ABC', { epoch: 23 })
  const sets = new Set()
  let head = tree.genesis
  while (head.number < 150) {
    const snapshot = tree.snapshot(head)
    const signer = pick(
      random,
      [...'ABCDE'].filter((name) => maySign(snapshot, addressNamed(name))),
    )
    if (!signer) break
    head = tree.grow(signer + pick(random, ['', '+D', '-D', '+E', '-E', '+0']), head)
    sets.add(namesOf(snapshot.signers))
    expect(tree.coldSnapshot(head)).toEqual(tree.snapshot(head))
  }
  expect(sets.size).toBeGreaterThan(1)
})

test('a cold start recovers only the signers of votes and of the last few blocks', () => {
  const tree = cliqueTree('AB')
  const head = tree.grow(`A+C${' B A'.repeat(100)}`)
  const unsealed = (header) => ({ ...header, hash: header.parentHash.toReversed(), extraData: Buffer.alloc(0) })
  const { header: stored } = tree
  tree.header = (hash) => {
    const header = stored(hash)
    return header.number > 1 && header.number < head.number - 2 ? unsealed(header) : header
  }
  expect(tree.coldSnapshot(head).votes).toMatchObject([{ block: 1 }])
})

test('a chain that starts at a checkpoint works, and a gap is a local fault', () => {
  const tree = cliqueTree('AB', { epoch: 4 })
  const before = tree.grow('A B A')
  const checkpoint = tree.grow('B', before)
  const head = tree.grow('A B', checkpoint)
  tree.forget(before)
  expect(namesOf(tree.coldSnapshot(head).signers)).toBe('AB')
  tree.forget(checkpoint)
  const error = thrownBy(() => tree.coldSnapshot(head))
  expect([error.code, error.check]).toEqual(['MISSING_ANCESTOR', undefined])
})
