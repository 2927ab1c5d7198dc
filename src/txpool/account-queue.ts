import type { Account } from '../primitives/account.ts'
import type { Address } from '../primitives/bytes.ts'
import type { Entry } from './entry.ts'

/** One account's transactions. The first `pendingCount` have the account's next nonces, with no gap. */
export class AccountQueue {
  readonly sender: Address
  /** At the pool's head. */
  state: Account
  /** In nonce order, and none below the account's nonce. */
  entries: Entry[] = []
  pendingCount = 0
  pendingCost = 0n
  /** A local account's transactions are journalled, and are never dropped for their price or their age. */
  local = false
  lastAddedMs = 0

  constructor(sender: Address, state: Account) {
    this.sender = sender
    this.state = state
  }

  get nextNonce(): bigint {
    return this.state.nonce + BigInt(this.pendingCount)
  }

  get queuedCount(): number {
    return this.entries.length - this.pendingCount
  }

  at(nonce: bigint): Entry | undefined {
    const entry = this.entries[this.position(nonce)]
    return entry?.tx.nonce === nonce ? entry : undefined
  }

  /** Puts an entry at its nonce, in place of any that is there. Returns those that have become pending. */
  put(entry: Entry): Entry[] {
    const replaced = this.at(entry.tx.nonce)
    const index = this.position(entry.tx.nonce)
    this.entries.splice(index, replaced ? 1 : 0, entry)
    if (!replaced || index >= this.pendingCount) return this.promote()
    this.pendingCost += entry.cost - replaced.cost
    return [entry]
  }

  /** The entries after it go back to waiting. */
  remove(entry: Entry): void {
    const index = this.position(entry.tx.nonce)
    while (this.pendingCount > index) this.pendingCost -= (this.entries[--this.pendingCount] as Entry).cost
    this.entries.splice(index, 1)
  }

  /** Moves to a new state with only these entries. Returns those that have become pending. */
  reset(state: Account, kept: Entry[]): Entry[] {
    const [first, next] = [this.state.nonce, this.nextNonce]
    this.state = state
    this.entries = kept
    this.pendingCount = 0
    this.pendingCost = 0n
    return this.promote().filter(({ tx }) => tx.nonce < first || tx.nonce >= next)
  }

  private promote(): Entry[] {
    const before = this.pendingCount
    for (let next = this.entries[before]; next?.tx.nonce === this.nextNonce; next = this.entries[++this.pendingCount]) {
      this.pendingCost += next.cost
    }
    return this.entries.slice(before, this.pendingCount)
  }

  /** The index of the first entry whose nonce is at least this. */
  private position(nonce: bigint): number {
    let [low, high] = [0, this.entries.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((this.entries[middle] as Entry).tx.nonce < nonce) low = middle + 1
      else high = middle
    }
    return low
  }
}
