// Format 1 kept leaves and trie nodes in tables of their own, and every leaf's node too.
import type { Bytes, Key } from '../../primitives/bytes.ts'
import { OwnerIds } from '../../state/owner-ids.ts'
import { packPath } from '../../state/packed-path.ts'
import { nodeRow } from '../../state/state-tables.ts'
import type { Database, FiledDatabase, Table } from '../../store/database.ts'
import { passingKey } from '../../store/passing-key.ts'
import type { Pass } from '../../store/rebuild.ts'
import { HASH_BYTES } from '../../trie/node.ts'

interface Leaf {
  readonly owner: Key
  readonly key: Key
  readonly value: Bytes
}

/** Of the bytes of format 1's trie nodes, at most this share are not those of leaves. */
const INNER_SHARE = 0.5

/** The depth of the lowest node that is above both. -1 if they are not in one trie. */
function sharedDepth(a: Leaf, b: Leaf | undefined): number {
  if (a.owner !== b?.owner) return -1
  let depth = 0
  while (depth < a.key.length && a.key[depth] === b.key[depth]) depth++
  return depth
}

/** Each leaf, with the depths of the inner nodes that it is the first leaf under. */
function* leavesOf(table: Table): Iterable<[Leaf, from: number, to: number]> {
  let [leaf, from]: [Leaf | undefined, number] = [undefined, 0]
  for (const { key, value } of table.range()) {
    const split = key.length - HASH_BYTES
    const next = { owner: key.toString('hex', 0, split), key: key.toString('hex', split), value }
    const depth = sharedDepth(next, leaf)
    if (leaf) yield [leaf, from, depth]
    ;[leaf, from] = [next, depth + 1]
  }
  if (leaf) yield [leaf, from, -1]
}

/** The leaves say where inner nodes can be, so those are found in the order of a walk, and no leaf's node is read. */
function triePass(name: string, leaves: Table, nodes: Table, to: Table, prefixOf: (owner: Key) => Key): Pass {
  function* steps(): Iterable<number> {
    for (const [{ owner, key, value }, first, last] of leavesOf(leaves)) {
      const prefix = prefixOf(owner)
      let bytes = HASH_BYTES + value.length
      for (let depth = first; depth <= last; depth++) {
        const path = key.slice(0, depth)
        // There is none part of the way along an extension, nor for one that is inside its parent.
        const node = nodes.get(packPath(owner, path))
        if (node) to.put(passingKey(prefix, nodeRow(path)), node)
        bytes += node?.length ?? 0
      }
      to.put(passingKey(prefix, key), value)
      yield bytes
    }
  }
  const { entries: rows, bytes } = leaves.size()
  return { name, rows, bytes: bytes + INNER_SHARE * nodes.size().bytes, steps }
}

export function statePasses(old: Pick<Database, 'table'>, fresh: FiledDatabase): Pass[] {
  const owners = new OwnerIds(fresh)
  const idOf = (owner: Key): Key => owners.claim(owner)
  return [
    triePass('accounts', old.table('accounts'), old.table('accountNodes'), fresh.table('accounts'), () => ''),
    triePass('storage', old.table('slots'), old.table('storageNodes'), fresh.table('storage'), idOf),
  ]
}
