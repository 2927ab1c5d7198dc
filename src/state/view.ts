import type { Account } from '../primitives/account.ts'
import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { childrenOf, decodeNode, HASH_BYTES, type NodeRef, type Path } from '../trie/node.ts'
import { FIRST_KEY } from '../trie/range-proof.ts'
import type { NodeStore } from '../trie/update.ts'
import { unpackAccount } from './changes.ts'
import type { StateChanges, StateDiff } from './diff.ts'
import { storedFormOf, unpackSlot } from './leaf.ts'
import type { FlatEntry, OrderedSource, StateSource } from './source.ts'

/** A state as changes over another. It copies neither. */
export class StateView<Base extends StateSource = StateSource> implements StateSource {
  protected readonly base: Base
  private readonly changes: StateChanges

  constructor(base: Base, changes: StateChanges) {
    this.base = base
    this.changes = changes
  }

  account(account: Key): Account | undefined {
    const changed = this.changes.leaf('', account)
    return changed ? unpackAccount(changed) : this.base.account(account)
  }

  slot(account: Key, slot: Key): Hash {
    const changed = this.changes.leaf(account, slot)
    return changed ? unpackSlot(changed) : this.base.slot(account, slot)
  }

  slotKeys(account: Key): Iterable<Key> {
    const keys = new Set(this.base.slotKeys(account))
    for (const piece of this.pieces(account, FIRST_KEY)) if (typeof piece !== 'string') keys.add(piece.key)
    return keys
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.changes.code(keyOf(codeHash)) ?? this.base.code(codeHash)
  }

  node(owner: Key, path: Path, toward?: Key): Bytes | undefined {
    const node = this.changes.node(owner, path) ?? this.base.node(owner, path, toward)
    return node?.length ? node : undefined
  }

  /**
   * A trie from `origin` on, in key order: the leaves whose nodes changed, and the paths under which nothing did. A change
   * to a leaf changes every node above it, so this needs no list of the changes.
   */
  protected *pieces(owner: Key, origin: Key, at: Path = '', ref?: NodeRef): Iterable<FlatEntry | Path> {
    const encoding = ref && ref.length < HASH_BYTES ? ref : this.changes.node(owner, at)
    if (!encoding) return yield at
    if (encoding.length === 0) return
    const node = decodeNode(encoding)
    if (node.kind === 'leaf' && at + node.path >= origin)
      yield { key: at + node.path, value: storedFormOf(owner, node.value) }
    for (const child of childrenOf(node, at))
      if (child.path >= origin.slice(0, child.path.length)) yield* this.pieces(owner, origin, child.path, child.ref)
  }
}

export class OrderedView extends StateView<OrderedSource> implements OrderedSource {
  *entries(owner: Key, origin: Key): Iterable<FlatEntry> {
    const below = this.base.entries(owner, origin)[Symbol.iterator]()
    try {
      let next = below.next()
      for (const piece of this.pieces(owner, origin)) {
        if (typeof piece !== 'string') {
          yield piece
          continue
        }
        while (!next.done && next.value.key < piece) next = below.next()
        for (; !next.done && next.value.key.startsWith(piece); next = below.next()) yield next.value
      }
    } finally {
      below.return?.()
    }
  }
}

/** One trie of a view that is seen through `diff`, which takes its edits. */
export function editableTrie(view: StateSource, { nodes }: StateDiff, owner: Key = ''): NodeStore {
  return {
    get: (path, _hash, toward) => view.node(owner, path, toward),
    put: (path, encoding) => nodes.set(owner, path, encoding),
    delete: (path) => nodes.set(owner, path, EMPTY_BYTES),
  }
}
