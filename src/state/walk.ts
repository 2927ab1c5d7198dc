import { decodeAccount } from '../primitives/account.ts'
import type { Bytes, Hash, Key } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { damaged } from '../store/database.ts'
import { childrenOf, decodeNode, HASH_BYTES, type NodeRef, type Path, type TrieNode } from '../trie/node.ts'
import type { StateSource } from './source.ts'

export interface WalkedNode {
  readonly owner: Key
  readonly path: Path
  readonly node: TrieNode
  /** Undefined for a node that is inside its parent. */
  readonly encoding: Bytes | undefined
}

/** Every node of a state, in key order, with each account's storage after it. Each is checked against its parent. */
export function walkState(source: Pick<StateSource, 'node'>, root: Hash, visit: (walked: WalkedNode) => void): void {
  function walk(owner: Key, path: Path, ref: NodeRef): void {
    const isHashed = ref.length === HASH_BYTES
    const encoding = isHashed ? source.node(owner, path) : ref
    if (!encoding || (isHashed && !keccak256(encoding).equals(ref))) {
      throw damaged(
        `the trie node at 0x${path}${owner && ` of account 0x${owner}`} is ${encoding ? 'wrong' : 'missing'}`,
      )
    }
    const node = decodeNode(encoding)
    visit({ owner, path, node, encoding: isHashed ? encoding : undefined })
    if (node.kind === 'leaf' && !owner) walkTrie(path + node.path, decodeAccount(node.value).storageRoot)
    for (const child of childrenOf(node, path)) walk(owner, child.path, child.ref)
  }
  function walkTrie(owner: Key, trieRoot: Hash): void {
    if (!trieRoot.equals(EMPTY_TRIE_ROOT)) walk(owner, '', trieRoot)
  }
  walkTrie('', root)
}
