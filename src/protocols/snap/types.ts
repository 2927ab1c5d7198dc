import type { Peer } from '../../p2p/types.ts'
import type { Bytes, Hash, Key } from '../../primitives/bytes.ts'
import type { NodeLocation } from '../../state/packed-path.ts'
import type { RequestOptions } from '../eth/types.ts'

export const SnapCode = { getAccountRange: 0, getStorageRanges: 2, getByteCodes: 4, getTrieNodes: 6 } as const

export interface KeyRange {
  readonly origin: Key
  /** The reply ends with the first key at or after this. */
  readonly limit: Key
}

/** Nothing in it has been checked. With no lists and no proof, the peer does not have that state. */
export interface RangeReply {
  /** For each trie, an RLP list of [key, value] pairs. */
  readonly lists: readonly Bytes[]
  /** For the last trie. Empty if that one is whole. */
  readonly proof: readonly Bytes[]
}

export interface SnapRequestOptions extends RequestOptions {
  /** About how large the reply should be. */
  readonly bytes: number
}

/** Requests behave as an `EthPeer`'s do. */
export interface SnapPeer {
  getAccountRange(root: Hash, range: KeyRange, options: SnapRequestOptions): Promise<RangeReply>
  /** A range applies to the first account. Peers leave out the list of a range that turns out to be empty. */
  getStorageRanges(
    root: Hash,
    accounts: readonly Key[],
    range: KeyRange | undefined,
    options: SnapRequestOptions,
  ): Promise<RangeReply>
  /** In order, leaving out those that the peer lacks. */
  getByteCodes(hashes: readonly Hash[], options: SnapRequestOptions): Promise<Bytes[]>
  /** In order. One that the peer lacks is empty or left out. */
  getTrieNodes(root: Hash, nodes: readonly NodeLocation[], options: SnapRequestOptions): Promise<Bytes[]>
}

export interface Snap {
  /** Undefined if the peer does not speak snap/1. */
  of(peer: Pick<Peer, 'id'>): SnapPeer | undefined
}
