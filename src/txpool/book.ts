import type { Account } from '../primitives/account.ts'
import { type Address, copyOf, type Key, keyOf } from '../primitives/bytes.ts'
import { expectDefined } from '../runtime/errors.ts'
import { addTo, deleteFrom } from '../runtime/groups.ts'
import type { AccountQueue } from './account-queue.ts'
import type { Entry, Lane, Sponsor } from './entry.ts'

/** What has changed in a book. */
export interface Changes {
  /** Entries that became pending. */
  readonly pending: Entry[]
  /** Entries that were added, or whose account became local, and so need a place in the journal. */
  readonly local: Entry[]
  /** Entries that left, other than by being replaced. */
  readonly dropped: { readonly entry: Entry; readonly local: boolean }[]
  readonly replaced: Entry[]
}

/** What one fee payer has promised. */
interface Promises {
  readonly address: Address
  /** With the most that each can cost it, in the order that they came. */
  readonly entries: Map<Entry, bigint>
  cost: bigint
}

const noChanges = (): Changes => ({ pending: [], local: [], dropped: [], replaced: [] })

/** The pool's contents and their indexes. It keeps them consistent, and leaves every decision to its callers. */
export class Book {
  readonly byHash = new Map<Key, Entry>()
  /** Only accounts that have entries, in the order that they came. */
  readonly accounts = new Map<Key, AccountQueue>()
  readonly byAuthority = new Map<Key, Set<Entry>>()
  readonly byBlobHash = new Map<Key, Set<Entry>>()
  readonly sponsors = new Map<Key, Promises>()
  /** Accounts that are not local and have queued entries, the longest unchanged first. */
  readonly waiting = new Set<AccountQueue>()
  /** Accounts that are not local and have more than their fair share of entries. */
  readonly crowded = new Set<AccountQueue>()
  readonly weight: Record<Lane, number> = { plain: 0, blob: 0 }
  queuedCount = 0
  private readonly fairShare: number
  private changes = noChanges()

  constructor(fairShare: number) {
    this.fairShare = fairShare
  }

  holds(entry: Entry): boolean {
    return this.byHash.get(entry.key) === entry
  }

  accountOf(entry: Entry): AccountQueue {
    return expectDefined(this.accounts.get(entry.senderKey), "an entry's account")
  }

  /** Adds an entry, in place of any with its nonce. */
  add(account: AccountQueue, entry: Entry, local: boolean): void {
    this.change(account, () => {
      const replaced = account.at(entry.tx.nonce)
      if (replaced) {
        this.unindex(replaced)
        this.changes.replaced.push(replaced)
      }
      this.index(entry)
      this.changes.pending.push(...account.put(entry))
      if (account.local) this.changes.local.push(entry)
      else if (local) this.changes.local.push(...account.entries)
      account.local ||= local
      this.waiting.delete(account)
    })
  }

  remove(entry: Entry): void {
    const account = this.accountOf(entry)
    this.change(account, () => account.remove(entry))
    this.drop(entry, account)
  }

  /** Moves an account to a new state. `keeps` must refuse the nonces that are used. */
  reset(account: AccountQueue, state: Account, keeps: (entry: Entry) => boolean): void {
    const kept: Entry[] = []
    for (const entry of account.entries) {
      if (keeps(entry)) kept.push(entry)
      else this.drop(entry, account)
    }
    this.change(account, () => this.changes.pending.push(...account.reset(state, kept)))
  }

  /** What has changed since the last call. An entry may have come and gone meanwhile. */
  takeChanges(): Changes {
    const { changes } = this
    this.changes = noChanges()
    return changes
  }

  private change(account: AccountQueue, work: () => unknown): void {
    this.queuedCount -= account.queuedCount
    work()
    this.queuedCount += account.queuedCount
    const { entries, local, sender } = account
    if (entries.length > 0) this.accounts.set(keyOf(sender), account)
    else this.accounts.delete(keyOf(sender))
    if (!local && account.queuedCount > 0) this.waiting.add(account)
    else this.waiting.delete(account)
    if (!local && entries.length > this.fairShare) this.crowded.add(account)
    else this.crowded.delete(account)
  }

  private drop(entry: Entry, { local }: AccountQueue): void {
    this.unindex(entry)
    this.changes.dropped.push({ entry, local })
  }

  private addPromise(entry: Entry, { address, key, cost }: Sponsor): void {
    // A copy, because the address is a view of an entry that may leave before the others.
    const promises = this.sponsors.get(key) ?? { address: copyOf(address), entries: new Map<Entry, bigint>(), cost: 0n }
    promises.entries.set(entry, cost)
    promises.cost += cost
    this.sponsors.set(key, promises)
  }

  private removePromise(entry: Entry, { key, cost }: Sponsor): void {
    const promises = expectDefined(this.sponsors.get(key), "an entry's fee payer")
    promises.entries.delete(entry)
    promises.cost -= cost
    if (promises.entries.size === 0) this.sponsors.delete(key)
  }

  private index(entry: Entry): void {
    this.byHash.set(entry.key, entry)
    this.weight[entry.lane] += entry.weight
    if (entry.sponsor) this.addPromise(entry, entry.sponsor)
    for (const authority of entry.authorities) addTo(this.byAuthority, keyOf(authority), entry)
    for (const hash of entry.tx.blobHashes) addTo(this.byBlobHash, keyOf(hash), entry)
  }

  private unindex(entry: Entry): void {
    this.byHash.delete(entry.key)
    this.weight[entry.lane] -= entry.weight
    if (entry.sponsor) this.removePromise(entry, entry.sponsor)
    for (const authority of entry.authorities) deleteFrom(this.byAuthority, keyOf(authority), entry)
    for (const hash of entry.tx.blobHashes) deleteFrom(this.byBlobHash, keyOf(hash), entry)
  }
}
