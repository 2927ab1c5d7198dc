import type { Account } from '../primitives/account.ts'
import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { ENTRY_OVERHEAD_BYTES } from '../store/sorted-writes.ts'
import type { Path } from '../trie/node.ts'
import type { NodeStore } from '../trie/update.ts'
import { OwnedMap } from './owned-map.ts'
import type { StateSource } from './source.ts'

/** Most trie nodes that change are full branches, of 532 bytes. */
const NODE_BYTES = ENTRY_OVERHEAD_BYTES + 532
const ACCOUNT_BYTES = 3 * ENTRY_OVERHEAD_BYTES

/** The difference between two states. It holds no reference to either, so it can be kept and applied later. */
export class StateDiff {
  /** Null is a deleted account. */
  readonly accounts = new Map<Key, Account | null>()
  readonly slots = new OwnedMap<Hash>()
  readonly codes = new Map<Key, Bytes>()
  /** An empty value is a deleted node. */
  readonly nodes = new OwnedMap<Bytes>()
  private codeBytes = 0

  /** An estimate of the memory held. */
  get bytes(): number {
    const { accounts, nodes, slots, codeBytes } = this
    return accounts.size * ACCOUNT_BYTES + slots.size * ENTRY_OVERHEAD_BYTES + nodes.size * NODE_BYTES + codeBytes
  }

  setCode(codeHash: Key, code: Bytes): void {
    if (!this.codes.has(codeHash)) this.codeBytes += ENTRY_OVERHEAD_BYTES + code.length
    this.codes.set(codeHash, code)
  }

  /** Adds a diff that follows this one. */
  merge(next: StateDiff): void {
    for (const [key, account] of next.accounts) this.accounts.set(key, account)
    this.slots.merge(next.slots)
    for (const [codeHash, code] of next.codes) this.setCode(codeHash, code)
    this.nodes.merge(next.nodes)
  }
}

/** A state seen through a diff that is held in memory. */
export class StateOverlay implements StateSource {
  readonly diff: StateDiff
  private readonly base: StateSource

  constructor(base: StateSource, diff = new StateDiff()) {
    this.base = base
    this.diff = diff
  }

  account(account: Key): Account | undefined {
    const changed = this.diff.accounts.get(account)
    return changed === undefined ? this.base.account(account) : (changed ?? undefined)
  }

  slot(account: Key, slot: Key): Hash {
    return this.diff.slots.get(account, slot) ?? this.base.slot(account, slot)
  }

  slotKeys(account: Key): Iterable<Key> {
    return new Set([...this.base.slotKeys(account), ...this.diff.slots.keysOf(account)])
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.diff.codes.get(keyOf(codeHash)) ?? this.base.code(codeHash)
  }

  node(owner: Key, path: Path): Bytes | undefined {
    const node = this.diff.nodes.get(owner, path) ?? this.base.node(owner, path)
    return node?.length ? node : undefined
  }

  /** Like `trieOf`, but writable. */
  trie(account: Key = ''): NodeStore {
    const { nodes } = this.diff
    return {
      get: (path) => this.node(account, path),
      put: (path, encoding) => nodes.set(account, path, encoding),
      delete: (path) => nodes.set(account, path, EMPTY_BYTES),
    }
  }
}
