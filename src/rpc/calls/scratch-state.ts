import type { Account } from '../../primitives/account.ts'
import { type Address, type Bytes, type Hash, type Key, keyOf, ZERO_HASH } from '../../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import type { AccountWrite, StateReader, WorldState } from '../../primitives/world-state.ts'

interface Written {
  readonly account: Account | undefined
  readonly slots: Map<Key, Hash>
  /** The storage underneath no longer shows through. */
  readonly cleared: boolean
}

/** Throwaway changes over any state that can be read, however old. With no trie, it gives zero for its root. */
export class ScratchState implements WorldState {
  private readonly base: StateReader
  private readonly written = new Map<Key, Written>()
  private readonly codes = new Map<Key, Bytes>()

  constructor(base: StateReader) {
    this.base = base
  }

  account(address: Address): Account | undefined {
    const written = this.written.get(keyOf(address))
    return written ? written.account : this.base.account(address)
  }

  storage(address: Address, slot: Hash): Hash {
    const written = this.written.get(keyOf(address))
    return written?.slots.get(keyOf(slot)) ?? (written?.cleared ? ZERO_HASH : this.base.storage(address, slot))
  }

  code(codeHash: Hash): Bytes {
    return this.codes.get(keyOf(codeHash)) ?? this.base.code(codeHash)
  }

  apply(writes: readonly AccountWrite[]): void {
    for (const { address, account, code, clearStorage, slots } of writes) {
      const wiped = clearStorage || !account
      const earlier = wiped ? undefined : this.written.get(keyOf(address))
      const storageRoot = (wiped ? undefined : this.account(address)?.storageRoot) ?? EMPTY_TRIE_ROOT
      const values = earlier?.slots ?? new Map<Key, Hash>()
      for (const { slot, value } of slots) values.set(keyOf(slot), value)
      if (account && code) this.codes.set(keyOf(account.codeHash), code)
      this.written.set(keyOf(address), {
        account: account && { ...account, storageRoot },
        slots: values,
        cleared: earlier?.cleared ?? wiped,
      })
    }
  }

  root(): Hash {
    return ZERO_HASH
  }
}
