import { expect, test } from 'vitest'
import { EMPTY_TRIE_ROOT } from '../../src/primitives/keccak.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { FIRST_KEY, keyAfter, proveRange, verifyRange } from '../../src/trie/range-proof.ts'
import { updateTrie } from '../../src/trie/update.ts'

function randomTrie(random) {
  // Half the keys share long prefixes, which makes extensions and embedded nodes.
  const shared = random.bytes(31).toString('hex')
  const randomKey = () =>
    (shared.slice(0, pick(random, [0, 0, 6, 61, 62])) + random.bytes(32).toString('hex')).slice(0, 64)
  const keys = [...new Set(Array.from({ length: 1 + randomInt(random, 60) }, randomKey))].sort()
  const leaves = keys.map((key) => ({ key, value: random.bytes(pick(random, [1, 2, 40])) }))
  const nodes = new Map()
  const store = { get: (path) => nodes.get(path), put: (path, node) => nodes.set(path, node), delete() {} }
  return { leaves, store, randomKey, root: updateTrie(store, EMPTY_TRIE_ROOT, leaves) }
}

test('a true range is accepted and says whether more follows, and any change to it is refused', () => {
  const random = seededRandom(1)
  for (let run = 0; run < 400; run++) {
    const { leaves, store, root, randomKey } = randomTrie(random)
    const origin = pick(random, [FIRST_KEY, randomKey(), pick(random, leaves).key, keyAfter(leaves.at(-1).key)])
    const rest = leaves.filter(({ key }) => key >= origin)
    const range = rest.slice(0, 1 + randomInt(random, rest.length))
    const proof = proveRange(store, root, origin, range.at(-1)?.key)
    expect(verifyRange(root, origin, range, proof)).toEqual({ hasMore: range.length < rest.length })

    const at = randomInt(random, range.length)
    const stranger = { key: randomKey(), value: Buffer.of(1) }
    const lies = [
      range.length > 0 && [],
      range.length > 0 && range.with(at, { ...range[at], value: Buffer.concat([range[at].value, Buffer.of(0)]) }),
      at < range.length - 1 && range.toSpliced(at, 1),
      range.length > 1 && range.toReversed(),
      !leaves.some(({ key }) => key === stranger.key) && [...range, stranger].sort((a, b) => (a.key < b.key ? -1 : 1)),
    ]
    for (const lie of lies.filter(Boolean)) expect(() => verifyRange(root, origin, lie, proof), `run ${run}`).toThrow()
  }
})

test('a whole trie needs no proof, and a part of one does', () => {
  const { leaves, root } = randomTrie(seededRandom(3))
  expect(verifyRange(root, FIRST_KEY, leaves, [])).toEqual({ hasMore: false })
  expect(() => verifyRange(root, FIRST_KEY, leaves.slice(0, -1), [])).toThrow(/not the whole trie/)
  expect(() => verifyRange(root, FIRST_KEY, [], [])).toThrow(/not the whole trie/)
})
