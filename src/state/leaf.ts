// A leaf has two forms: the short one that is stored and served, and the one that its trie hashes.
import { decodeAccount, encodeAccount, encodeSlimAccount } from '../primitives/account.ts'
import { type Bytes, type Hash, type Key, padLeft, ZERO_HASH } from '../primitives/bytes.ts'
import { RlpReader } from '../primitives/rlp-decode.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'

export function trieFormOf(owner: Key, stored: Bytes): Bytes {
  return owner ? encodeRlp(stored) : encodeAccount(decodeAccount(stored))
}

export function storedFormOf(owner: Key, inTrie: Bytes): Bytes {
  return owner ? new RlpReader(inTrie).bytes() : encodeSlimAccount(decodeAccount(inTrie))
}

export function unpackSlot(stored: Bytes | undefined): Hash {
  return stored?.length ? padLeft(stored, 32) : ZERO_HASH
}
