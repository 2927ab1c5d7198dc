import { type Bytes, copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import type { RequestOptions } from '../protocols/eth/types.ts'
import type { SnapPeer } from '../protocols/snap/types.ts'
import { readLeaves } from '../protocols/snap/verify.ts'
import { KiB } from '../runtime/units.ts'
import type { Lookup } from '../trie/lookup.ts'
import { updateTrie } from '../trie/update.ts'
import { checkProofs, lie, type TrieKey } from './proof.ts'
import type { Request } from './retriever.ts'

/** A key in an account's storage or, with `owner` empty, in the state trie. */
export interface StateKey extends TrieKey {
  readonly owner: Key
}

/** A range ends at its limit whatever size is asked for, and a peer sends at least one item. */
const SNAP_REPLY_BYTES = 64 * KiB

/** A range of one key comes with the path to that key, which alone proves its value or its absence. */
async function proofOverSnap(snap: SnapPeer, stateRoot: Hash, { owner, key }: StateKey, options?: RequestOptions) {
  const range = { origin: key, limit: key }
  const sized = { ...options, bytes: SNAP_REPLY_BYTES }
  const { lists, proof } = await (owner
    ? snap.getStorageRanges(stateRoot, [owner], range, sized)
    : snap.getAccountRange(stateRoot, range, sized))
  if (proof.length > 0 || !lists[0]) return proof
  // A peer may send a small trie whole, with no proof.
  const nodes: Bytes[] = []
  const collector = { get: () => undefined, put: (_: string, node: Bytes) => void nodes.push(node), delete() {} }
  const leaves = new Map(readLeaves(owner ? 'storage' : 'accounts', lists[0]).map((leaf) => [leaf.key, leaf]))
  updateTrie(collector, EMPTY_TRIE_ROOT, [...leaves.values()])
  return nodes
}

/** At most `MAX_PROOFS` keys of the state after one block. */
export function proofsRequest(header: Header, keys: readonly StateKey[]): Request<readonly Bytes[], Lookup[]> {
  const { hash: block, number, stateRoot } = header
  return {
    key: `proofs ${keyOf(stateRoot)} ${keys.map(({ owner, key }) => owner + key)}`,
    what: `the state of block ${number}`,
    subject: keyOf(stateRoot),
    overLes: (server) =>
      server.holds('State', number)
        ? server.proofs(keys.map(({ owner, key }) => ({ block, owner, key, fromLevel: 0 })))
        : undefined,
    overEth: ({ snap }) =>
      snap && {
        waitMs: 0,
        messages: keys.length,
        async send(options) {
          const proofs = await Promise.all(keys.map((key) => proofOverSnap(snap, stateRoot, key, options)))
          return proofs.some(({ length }) => length === 0) ? [] : proofs.flat()
        },
      },
    check: (nodes) => checkProofs(nodes, keys),
  }
}

/** LES names code by an account that has it, and snap by its hash. */
export function codeRequest(header: Header, owner: Key, codeHash: Hash): Request<readonly Bytes[], Bytes> {
  return {
    key: `code ${keyOf(codeHash)}`,
    what: `the code with hash 0x${keyOf(codeHash)}`,
    overLes: (server) =>
      server.holds('State', header.number) ? server.code({ block: header.hash, owner }) : undefined,
    overEth: ({ snap }) =>
      snap && { waitMs: 0, send: (options) => snap.getByteCodes([codeHash], { ...options, bytes: SNAP_REPLY_BYTES }) },
    check([code]) {
      if (!code?.length) return undefined
      if (!keccak256(code).equals(codeHash)) throw lie('code that does not match its hash')
      return copyOf(code)
    },
  }
}
