import type { Account } from '../primitives/account.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf, ZERO_HASH } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH, keccak256 } from '../primitives/keccak.ts'
import type { StateReader } from '../primitives/world-state.ts'
import { damaged } from '../store/database.ts'
import type { NodeReader, Path } from '../trie/node.ts'

/** A state by hashed address and hashed slot, which is the order of its tries and of snap sync. */
export interface StateSource {
  account(account: Key): Account | undefined
  /** 32 bytes, zeros if unset. */
  slot(account: Key, slot: Key): Hash
  /** Every slot that is set, and perhaps some that are not. */
  slotKeys(account: Key): Iterable<Key>
  code(codeHash: Hash): Bytes | undefined
  /**
   * A node of the owner's storage trie or, if the owner is empty, of the state trie. A caller who knows that there is one
   * may give a key under the path, which makes finding that key's leaf faster.
   */
  node(owner: Key, path: Path, toward?: Key): Bytes | undefined
}

export interface FlatEntry {
  readonly key: Key
  readonly value: Bytes
}

export interface OrderedSource extends StateSource {
  /** From `origin` on: an account's slots, trimmed, or with no owner the accounts in their slim form. */
  entries(owner: Key, origin: Key): Iterable<FlatEntry>
}

/** A state without its tries. */
export type ValueSource = Pick<StateSource, 'account' | 'slot' | 'code'>

export const EMPTY_SOURCE: OrderedSource = {
  entries: () => [],
  account: () => undefined,
  slot: () => ZERO_HASH,
  slotKeys: () => [],
  code: () => undefined,
  node: () => undefined,
}

export function hashedKey(addressOrSlot: Bytes): Key {
  return keyOf(keccak256(addressOrSlot))
}

/** The nodes of one account's storage trie or, with no account, of the state trie. */
export function trieOf(source: StateSource, account: Key = ''): NodeReader {
  return { get: (path, _hash, toward) => source.node(account, path, toward) }
}

export function readCode(source: ValueSource, codeHash: Hash): Bytes {
  const code = codeHash.equals(EMPTY_CODE_HASH) ? EMPTY_BYTES : source.code(codeHash)
  if (!code) throw damaged(`code 0x${keyOf(codeHash)} is missing`)
  return code
}

export function readerOf(source: ValueSource): StateReader {
  return {
    account: (address: Address) => source.account(hashedKey(address)),
    storage: (address, slot) => source.slot(hashedKey(address), hashedKey(slot)),
    code: (codeHash) => readCode(source, codeHash),
  }
}
