import { type Bytes, fromHex, keyOf } from '../src/primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../src/primitives/keccak.ts'
import { rootOf } from '../src/trie/roots.ts'
import { updateTrie } from '../src/trie/update.ts'
import type { ConformanceSet } from './set.ts'
import { unitCases } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'
import { hashedNodes } from './support/hashed-nodes.ts'

/** Null deletes a key. */
interface Vector {
  readonly in: [string, string | null][] | Record<string, string | null>
  readonly root: string
}

const bytesOf = (text: string): Bytes => (text.startsWith('0x') ? fromHex(text) : Buffer.from(text))

function check(vector: Vector, path: string): void {
  const keyFor = (text: string) => keyOf(/secure/i.test(path) ? keccak256(bytesOf(text)) : bytesOf(text))
  const entries = Array.isArray(vector.in) ? vector.in : Object.entries(vector.in)
  const updates = entries.map(([key, value]) => ({ key: keyFor(key), value: value ? bytesOf(value) : undefined }))

  const nodes = hashedNodes()
  const root = updates.reduce((before, update) => updateTrie(nodes, before, [update]), EMPTY_TRIE_ROOT)
  expectSame('the root after single updates', root, vector.root)
  const net = new Map(updates.map((update) => [update.key, update]))
  expectSame('the root after one batch', rootOf([...net.values()]), vector.root)
}

const NO_TRIE_ITERATOR = "it tests a trie's next and previous keys, which geth does not run either"

export default {
  name: 'unit/trie',
  cases: () =>
    unitCases('TrieTests', check).map((test) =>
      test.name.includes('nextprev') ? { ...test, skip: NO_TRIE_ITERATOR } : test,
    ),
} satisfies ConformanceSet
