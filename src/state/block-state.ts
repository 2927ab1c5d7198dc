import { type Account, encodeAccount } from '../primitives/account.ts'
import {
  type Address,
  type Bytes,
  fromKey,
  type Hash,
  type Key,
  keyOf,
  trimLeadingZeros,
  ZERO_HASH,
} from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import type { AccountWrite, WorldState } from '../primitives/world-state.ts'
import { type TrieUpdate, updateTrie } from '../trie/update.ts'
import { type AccountChange, packAccount, type SlotChange } from './changes.ts'
import { StateDiff } from './diff.ts'
import { hashedKey, readCode, type StateSource } from './source.ts'
import { editableTrie, StateView } from './view.ts'

interface TrackedSlot {
  slot: Hash | undefined
  readonly key: Key
  readonly before: Hash
  value: Hash
  /** The value that the storage trie holds. */
  inTrie: Hash
}

interface TrackedAccount {
  readonly address: Address
  readonly key: Key
  readonly before: Account | undefined
  value: Account | undefined
  /** The value that the state trie holds. */
  inTrie: Account | undefined
  /** By hashed slot. */
  readonly slots: Map<Key, TrackedSlot>
  /** The same entries by plain slot, which spares hashing a slot again to write it. */
  readonly plainSlots: Map<Key, TrackedSlot>
}

function sameAccount(a: Account | undefined, b: Account | undefined): boolean {
  if (a === b || !a || !b) return a === b
  return (
    a.nonce === b.nonce &&
    a.balance === b.balance &&
    a.codeHash.equals(b.codeHash) &&
    a.storageRoot.equals(b.storageRoot)
  )
}

/** The state while a block runs on it. It leaves its parent untouched, and yields a diff and an undo record. */
export class BlockState implements WorldState {
  /** This state as a source. Up to date after each `root()`. */
  readonly source: StateSource
  readonly diff = new StateDiff()
  private readonly parent: StateSource
  private readonly accounts = new Map<Key, TrackedAccount>()
  private readonly unhashed = new Set<TrackedAccount>()
  private stateRoot: Hash

  constructor(parent: StateSource, parentRoot: Hash) {
    this.parent = parent
    this.source = new StateView(parent, this.diff)
    this.stateRoot = parentRoot
  }

  account(address: Address): Account | undefined {
    return this.track(address).value
  }

  storage(address: Address, slot: Hash): Hash {
    return this.trackPlainSlot(this.track(address), slot).value
  }

  code(codeHash: Hash): Bytes {
    return readCode(this.source, codeHash)
  }

  apply(writes: readonly AccountWrite[]): void {
    for (const { address, account, code, clearStorage, slots } of writes) {
      const tracked = this.track(address)
      if (!account || clearStorage) this.clearStorage(tracked)
      this.setAccount(tracked, account, clearStorage ? undefined : tracked.value?.storageRoot)
      if (!account) continue
      if (code?.length) this.diff.codes.set(keyOf(account.codeHash), code)
      for (const { slot, value } of slots) this.trackPlainSlot(tracked, slot).value = value
    }
  }

  /** Moves to the state on one side of a recorded block, starting from the other side, with no execution. */
  replay(changes: readonly AccountChange[], side: 'before' | 'after'): void {
    for (const change of changes) {
      const tracked = this.track(change.address)
      this.setAccount(tracked, change[side], change[side]?.storageRoot)
      for (const slotChange of change.slots)
        this.trackSlot(tracked, keyOf(slotChange.slotHash)).value = slotChange[side]
    }
  }

  root(): Hash {
    const updates: TrieUpdate[] = []
    for (const tracked of this.unhashed) {
      const storageRoot = this.hashStorage(tracked)
      const value = tracked.value && { ...tracked.value, storageRoot }
      tracked.value = value
      if (sameAccount(value, tracked.inTrie)) continue
      tracked.inTrie = value
      this.diff.leaves.set('', tracked.key, packAccount(value))
      updates.push({ key: tracked.key, value: value && encodeAccount(value) })
    }
    this.unhashed.clear()
    this.stateRoot = updateTrie(editableTrie(this.source, this.diff), this.stateRoot, updates)
    return this.stateRoot
  }

  /** The net changes since the parent state. */
  changes(): AccountChange[] {
    this.root()
    const changes: AccountChange[] = []
    for (const { address, before, value, slots } of this.accounts.values()) {
      if (sameAccount(before, value)) continue
      const slotChanges: SlotChange[] = []
      for (const slot of slots.values()) {
        if (slot.value === slot.before || slot.value.equals(slot.before)) continue
        slotChanges.push({ slot: slot.slot, slotHash: fromKey(slot.key), before: slot.before, after: slot.value })
      }
      changes.push({ address, before, after: value, slots: slotChanges })
    }
    return changes
  }

  private track(address: Address): TrackedAccount {
    const plain = keyOf(address)
    let tracked = this.accounts.get(plain)
    if (!tracked) {
      const key = hashedKey(address)
      const before = this.parent.account(key)
      tracked = {
        address: fromKey(plain),
        key,
        before,
        value: before,
        inTrie: before,
        slots: new Map(),
        plainSlots: new Map(),
      }
      this.accounts.set(plain, tracked)
    }
    return tracked
  }

  private hadStorage({ before }: TrackedAccount): boolean {
    return before !== undefined && !before.storageRoot.equals(EMPTY_TRIE_ROOT)
  }

  private trackSlot(account: TrackedAccount, key: Key): TrackedSlot {
    let tracked = account.slots.get(key)
    if (!tracked) {
      const before = this.hadStorage(account) ? this.parent.slot(account.key, key) : ZERO_HASH
      tracked = { slot: undefined, key, before, value: before, inTrie: before }
      account.slots.set(key, tracked)
    }
    return tracked
  }

  private trackPlainSlot(account: TrackedAccount, slot: Hash): TrackedSlot {
    const plain = keyOf(slot)
    let tracked = account.plainSlots.get(plain)
    if (!tracked) {
      tracked = this.trackSlot(account, hashedKey(slot))
      tracked.slot = Buffer.from(slot)
      account.plainSlots.set(plain, tracked)
    }
    return tracked
  }

  /** The storage root given here stands in until `root()` computes the real one. */
  private setAccount(tracked: TrackedAccount, account: AccountWrite['account'], storageRoot = EMPTY_TRIE_ROOT): void {
    tracked.value = account && {
      nonce: account.nonce,
      balance: account.balance,
      storageRoot,
      codeHash: account.codeHash,
    }
    this.unhashed.add(tracked)
  }

  // Each slot is deleted by name, so that diffs, undo records and the trie need no notion of a wipe.
  private clearStorage(account: TrackedAccount): void {
    if (this.hadStorage(account)) for (const key of [...this.parent.slotKeys(account.key)]) this.trackSlot(account, key)
    for (const slot of account.slots.values()) slot.value = ZERO_HASH
  }

  private hashStorage(account: TrackedAccount): Hash {
    const updates: TrieUpdate[] = []
    for (const slot of account.slots.values()) {
      const { key, value } = slot
      if (value === slot.inTrie || value.equals(slot.inTrie)) continue
      slot.inTrie = value
      const trimmed = trimLeadingZeros(value)
      this.diff.leaves.set(account.key, key, trimmed)
      updates.push({ key, value: trimmed.length === 0 ? undefined : encodeRlp(trimmed) })
    }
    const root = account.inTrie?.storageRoot ?? EMPTY_TRIE_ROOT
    return updates.length === 0 ? root : updateTrie(editableTrie(this.source, this.diff, account.key), root, updates)
  }
}
