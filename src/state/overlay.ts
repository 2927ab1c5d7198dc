import type { Account } from '../primitives/account.ts'
import { type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { ENTRY_OVERHEAD_BYTES } from '../store/sorted-writes.ts'
import type { NodeStore } from '../trie/update.ts'
import { type StateSource, trieOf } from './source.ts'

/** Most trie nodes that change are full branches, of 532 bytes. */
const NODE_BYTES = ENTRY_OVERHEAD_BYTES + 532
const ACCOUNT_BYTES = 3 * ENTRY_OVERHEAD_BYTES

/** The difference between two states. It holds no reference to either, so it can be kept and applied later. */
export class StateDiff {
  /** Null is a deleted account. */
  readonly accounts = new Map<Key, Account | null>()
  readonly slots = new Map<Key, Map<Key, Hash>>()
  readonly codes = new Map<Key, Bytes>()
  /** An empty value is a deleted node. */
  readonly nodes = new Map<Key, Bytes>()
  private slotCount = 0
  private codeBytes = 0

  /** An estimate of the memory held. */
  get bytes(): number {
    const { accounts, nodes, slotCount, codeBytes } = this
    return accounts.size * ACCOUNT_BYTES + slotCount * ENTRY_OVERHEAD_BYTES + nodes.size * NODE_BYTES + codeBytes
  }

  setSlot(account: Key, slot: Key, value: Hash): void {
    let slots = this.slots.get(account)
    if (!slots) {
      slots = new Map()
      this.slots.set(account, slots)
    }
    this.slotCount -= slots.size
    this.slotCount += slots.set(slot, value).size
  }

  setCode(codeHash: Key, code: Bytes): void {
    if (!this.codes.has(codeHash)) this.codeBytes += ENTRY_OVERHEAD_BYTES + code.length
    this.codes.set(codeHash, code)
  }

  /** Adds a diff that follows this one. */
  merge(next: StateDiff): void {
    for (const [key, account] of next.accounts) this.accounts.set(key, account)
    for (const [account, slots] of next.slots) for (const [slot, value] of slots) this.setSlot(account, slot, value)
    for (const [codeHash, code] of next.codes) this.setCode(codeHash, code)
    for (const [path, node] of next.nodes) this.nodes.set(path, node)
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
    return this.diff.slots.get(account)?.get(slot) ?? this.base.slot(account, slot)
  }

  slotKeys(account: Key): Iterable<Key> {
    return new Set([...this.base.slotKeys(account), ...(this.diff.slots.get(account)?.keys() ?? [])])
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.diff.codes.get(keyOf(codeHash)) ?? this.base.code(codeHash)
  }

  node(path: Key): Bytes | undefined {
    const node = this.diff.nodes.get(path) ?? this.base.node(path)
    return node?.length ? node : undefined
  }

  /** Like `trieOf`, but writable. */
  trie(account: Key = ''): NodeStore {
    const { nodes } = this.diff
    return {
      ...trieOf(this, account),
      put: (path, encoding) => void nodes.set(account + path, encoding),
      delete: (path) => void nodes.set(account + path, EMPTY_BYTES),
    }
  }
}
