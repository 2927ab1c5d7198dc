import { effectiveTip } from '../primitives/transaction.ts'
import { Heap } from '../runtime/heap.ts'
import type { AccountQueue } from './account-queue.ts'
import type { Outlook } from './admission.ts'
import type { Book } from './book.ts'
import type { Entry, Lane } from './entry.ts'
import type { PoolLimits } from './limits.ts'
import { rejection } from './rejection.ts'
import type { Verdict } from './types.ts'

/** What an entry would pay the next block's producer for each gas. Negative by how far it is from being able to run. */
function priceOf({ tx, lane }: Entry, { baseFee, blobBaseFee }: Outlook): bigint {
  const tip = effectiveTip(tx, baseFee)
  const blobHeadroom = tx.maxFeePerBlobGas - blobBaseFee
  return lane === 'blob' && blobHeadroom < 0n && blobHeadroom < tip ? blobHeadroom : tip
}

interface Priced {
  readonly entry: Entry
  readonly price: bigint
}

/** The entries chosen to leave, each the last of its account so that no gap opens. */
class Plan {
  readonly victims = new Set<Entry>()
  private readonly taken = new Map<AccountQueue, number>()
  private readonly newcomer: Entry
  private needed: number

  constructor(newcomer: Entry, needed: number) {
    this.newcomer = newcomer
    this.needed = needed
  }

  get isDone(): boolean {
    return this.needed <= 0
  }

  /** Takes the account's last entry unless only `keep` are left. False if it took none. */
  takeFrom(account: AccountQueue, keep: number): boolean {
    const taken = this.taken.get(account) ?? 0
    const index = account.entries.length - 1 - taken
    const last = index >= keep ? account.entries[index] : undefined
    const { lane, senderKey, tx } = this.newcomer
    if (this.isDone || last?.lane !== lane || (last.senderKey === senderKey && last.tx.nonce <= tx.nonce)) return false
    this.taken.set(account, taken + 1)
    this.victims.add(last)
    this.needed -= last.weight
    return true
  }

  drain(accounts: Iterable<AccountQueue>, keepOf: (account: AccountQueue) => number): void {
    for (const account of accounts) {
      if (this.isDone) return
      while (this.takeFrom(account, keepOf(account)));
    }
  }
}

/** Decides what leaves a full pool: first what cannot run, then what pays less, then what exceeds a fair share. */
export class Eviction {
  private readonly book: Book
  private readonly limits: PoolLimits
  /** Made when a lane is first full at a head. They may still hold entries that have left. */
  private cheapest: Partial<Record<Lane, Heap<Priced>>> = {}

  constructor(book: Book, limits: PoolLimits) {
    this.book = book
    this.limits = limits
  }

  /** Prices change with the head. */
  forgetPrices(): void {
    this.cheapest = {}
  }

  noteAdded(entry: Entry, outlook: Outlook): void {
    const heap = this.cheapest[entry.lane]
    heap?.push({ entry, price: priceOf(entry, outlook) })
    if (heap && heap.size > 2 * this.book.byHash.size) this.forgetPrices()
  }

  /** The entries that must go for the newcomer to fit, or why it does not. It removes nothing. */
  victimsFor(entry: Entry, account: AccountQueue, local: boolean, outlook: Outlook): Set<Entry> | Verdict {
    const { book, limits } = this
    const budget = entry.lane === 'blob' ? limits.blobBytes : limits.globalSlots + limits.globalQueue
    const freed = account.at(entry.tx.nonce)?.weight ?? 0
    const plan = new Plan(entry, book.weight[entry.lane] + entry.weight - freed - budget)
    if (plan.isDone) return plan.victims
    // One that cannot run pays nothing, whatever it offers.
    if (!local && entry.tx.nonce > account.nextNonce) return rejection('POOL_FULL')

    plan.drain(book.waiting, ({ pendingCount }) => pendingCount)
    const price = priceOf(entry, outlook)
    if (!plan.isDone) this.takeCheaper(plan, this.heapOf(entry.lane, outlook), local ? undefined : price)
    if (price >= 0n && account.entries.length < limits.accountSlots) plan.drain(book.crowded, () => limits.accountSlots)
    return plan.isDone ? plan.victims : rejection(local ? 'POOL_FULL' : 'UNDERPRICED')
  }

  /** Brings the queued entries within their limits. */
  trimQueues(): void {
    const { book, limits } = this
    for (const account of book.waiting) {
      if (book.queuedCount <= limits.globalQueue) return
      while (account.queuedCount > 0 && book.queuedCount > limits.globalQueue)
        book.remove(account.entries.at(-1) as Entry)
    }
  }

  /** An account's later entries are worth no more than its cheapest, since they cannot run before it. */
  private takeCheaper(plan: Plan, heap: Heap<Priced>, below: bigint | undefined): void {
    const passed: Priced[] = []
    for (let next = heap.peek(); next && !plan.isDone; next = heap.peek()) {
      if (below !== undefined && next.price >= below) break
      const account = this.book.holds(next.entry) ? this.book.accountOf(next.entry) : undefined
      if (!account || account.local) heap.pop()
      else if (plan.victims.has(next.entry)) passed.push(heap.pop() as Priced)
      else if (!plan.takeFrom(account, 0)) break
    }
    for (const priced of passed) heap.push(priced)
  }

  private heapOf(lane: Lane, outlook: Outlook): Heap<Priced> {
    this.cheapest[lane] ??= new Heap<Priced>(
      (a, b) => a.price < b.price,
      [...this.book.byHash.values()]
        .filter((entry) => entry.lane === lane)
        .map((entry) => ({ entry, price: priceOf(entry, outlook) })),
    )
    return this.cheapest[lane]
  }
}
