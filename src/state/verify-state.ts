import { decodeAccount, encodeSlimAccount } from '../primitives/account.ts'
import { type Bytes, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { RlpReader } from '../primitives/rlp-decode.ts'
import { damaged } from '../store/database.ts'
import { childrenOf, decodeNode, HASH_BYTES, type NodeRef, type Path } from '../trie/node.ts'
import { FIRST_KEY } from '../trie/range-proof.ts'
import type { FlatState } from './flat-state.ts'

export interface StateCounts {
  accounts: number
  slots: number
  nodes: number
}

/**
 * Shows that the flat state hashes to `root`, in constant memory: it walks the stored tries, checking each node against
 * its parent's hash and each leaf against the flat entry that comes next, and nothing may be left over.
 */
export function verifyState(state: FlatState, root: Hash, isCodeAwaited: (codeHash: Hash) => boolean): StateCounts {
  const counts = { accounts: 0, slots: 0, nodes: 0 }
  const isIndexed = state.nodeIndex.enabled

  function* leaves(owner: Key, at: Path, ref: NodeRef): Iterable<{ key: Key; value: Bytes }> {
    const encoding = ref.length === HASH_BYTES ? state.node(owner, at) : ref
    if (!encoding || (ref.length === HASH_BYTES && !keccak256(encoding).equals(ref))) {
      throw damaged(`the trie node at 0x${at}${owner && ` of account 0x${owner}`} is ${encoding ? 'wrong' : 'missing'}`)
    }
    if (ref.length === HASH_BYTES) {
      counts.nodes++
      if (isIndexed && !state.nodeIndex.holds(owner, at, encoding))
        throw damaged(`trie node 0x${keyOf(ref)} is not indexed`)
    }
    const node = decodeNode(encoding)
    if (node.kind === 'leaf') yield { key: at + node.path, value: node.value }
    for (const child of childrenOf(node, at)) yield* leaves(owner, child.path, child.ref)
  }

  function compare(owner: Key, trieRoot: Hash, flatForm: (key: Key, value: Bytes) => Bytes): void {
    if (trieRoot.equals(EMPTY_TRIE_ROOT)) return
    const flat = state.entries(owner, FIRST_KEY)[Symbol.iterator]()
    try {
      for (const { key, value } of leaves(owner, '', trieRoot)) {
        const entry = flat.next()
        if (!entry.done && entry.value.key === key && entry.value.value.equals(flatForm(key, value))) continue
        throw damaged(
          `the flat state differs from the trie at ${owner ? `slot 0x${key} of account 0x${owner}` : `account 0x${key}`}`,
        )
      }
    } finally {
      flat.return?.()
    }
  }

  compare('', root, (owner, value) => {
    const account = decodeAccount(value)
    const { codeHash } = account
    counts.accounts++
    if (!codeHash.equals(EMPTY_CODE_HASH) && !isCodeAwaited(codeHash)) {
      const code = state.code(codeHash)
      if (!code || !keccak256(code).equals(codeHash)) throw damaged(`code 0x${keyOf(codeHash)} is missing or wrong`)
    }
    compare(owner, account.storageRoot, (_, slot) => {
      counts.slots++
      return new RlpReader(slot).bytes()
    })
    return encodeSlimAccount(account)
  })

  const held = state.counts()
  for (const kind of ['accounts', 'slots', 'nodes'] as const) {
    if (held[kind] !== counts[kind]) throw damaged(`it holds ${held[kind]} ${kind}, but the state has ${counts[kind]}`)
  }
  return counts
}
