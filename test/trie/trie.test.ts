import { RLP } from '@ethereumjs/rlp'
import fc from 'fast-check'
import { keccak256 as viemKeccak } from 'viem'
import { expect, test } from 'vitest'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../src/primitives/keccak.ts'
import { lookUp } from '../../src/trie/lookup.ts'
import { updateTrie } from '../../src/trie/update.ts'

const hash = (bytes) => Buffer.from(viemKeccak(bytes, 'bytes'))

// The Yellow Paper's definition, rebuilt from nothing each time. It also lists the nodes that a store should hold.
function model(entries) {
  const stored = new Map()
  const compact = (path, flag) => Buffer.from(path.length % 2 ? `${flag + 1}${path}` : `${flag}0${path}`, 'hex')
  const ref = (items, depth) => {
    if (items.length === 0) return Buffer.alloc(0)
    const structure = node(items, depth)
    const encoding = Buffer.from(RLP.encode(structure))
    if (encoding.length < 32 && depth > 0) return structure
    stored.set(items[0][0].slice(0, depth), encoding)
    return hash(encoding)
  }
  const node = (items, depth) => {
    const [key, value] = items[0]
    if (items.length === 1) return [compact(key.slice(depth), 2), value]
    let end = depth
    while (end < key.length && items.every(([other]) => other[end] === key[end])) end++
    if (end > depth) return [compact(key.slice(depth, end), 0), ref(items, end)]
    const under = (nibble) => items.filter(([other]) => other[depth] === nibble)
    return [...[...'0123456789abcdef'].map((nibble) => ref(under(nibble), depth + 1)), under(undefined)[0]?.[1] ?? '']
  }
  return { root: entries.size === 0 ? EMPTY_TRIE_ROOT : ref([...entries], 0), stored }
}

function storeOver(nodes) {
  return {
    get: (path) => nodes.get(path),
    put: (path, node) => nodes.set(path, node),
    delete: (path) => nodes.delete(path),
  }
}

// Few distinct bytes, so that keys share prefixes, end inside each other and collapse when deleted.
const keys = fc.array(fc.constantFrom('00', '01', '10', '1f', 'ff'), { maxLength: 4 }).map((bytes) => bytes.join(''))
const values = fc.option(
  fc.uint8Array({ minLength: 1, maxLength: 60, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  { nil: undefined, freq: 2 },
)
const batches = fc.array(
  fc.uniqueArray(fc.record({ key: keys, value: values }), { selector: ({ key }) => key, maxLength: 25 }),
  { maxLength: 10 },
)

test('any series of batches gives the root, the stored nodes and the values of a naive model', () => {
  fc.assert(
    fc.property(batches, (series) => {
      const nodes = new Map()
      const entries = new Map()
      let root = EMPTY_TRIE_ROOT
      for (const batch of series) {
        root = updateTrie(storeOver(nodes), root, batch)
        for (const { key, value } of batch) value ? entries.set(key, value) : entries.delete(key)
        const expected = model(entries)
        expect(root.toString('hex')).toBe(expected.root.toString('hex'))
        expect([...nodes.keys()].sort()).toEqual([...expected.stored.keys()].sort())
        for (const { key, value } of batch) {
          expect(lookUp(storeOver(nodes), root, key).value?.toString('hex')).toBe(value?.toString('hex'))
        }
      }
    }),
    { seed: 1, numRuns: 600 },
  )
})

test('a proof holds by hash alone, and fails when a node is withheld', () => {
  const nodes = new Map()
  const entries = Array.from({ length: 300 }, (_, i) => ({
    key: keccak256(Buffer.from(`${i}`)).toString('hex'),
    value: Buffer.alloc(40, i),
  }))
  const root = updateTrie(storeOver(nodes), EMPTY_TRIE_ROOT, entries)
  const byHash = (proof) => ({ get: (_, wanted) => proof.find((node) => hash(node).equals(wanted)) })
  for (const { key, value } of [entries[7], { key: 'ab'.repeat(32), value: undefined }]) {
    const { proof } = lookUp(storeOver(nodes), root, key)
    expect(lookUp(byHash(proof), root, key).value).toEqual(value)
    expect(() => lookUp(byHash(proof.slice(0, -1)), root, key)).toThrow(/is missing/)
  }
})
