import type { ChainReader } from '../chain/types.ts'
import type { KeyState } from '../klaytn/key-rules.ts'
import { EMPTY_ACCOUNT } from '../primitives/account.ts'
import { type Address, copyOf, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { type Transaction, TxType } from '../primitives/transaction.ts'
import type { StateReader } from '../primitives/world-state.ts'
import type { Clock } from '../runtime/clock.ts'
import { AccountQueue } from './account-queue.ts'
import { checkForAccount, checkForBlock, checkTip, type Outlook, outlookOf } from './admission.ts'
import { Book } from './book.ts'
import { recoverAll } from './check-jobs.ts'
import { Departures } from './departures.ts'
import { createEntry, type Entry } from './entry.ts'
import { Eviction } from './eviction.ts'
import type { Arrival, Destination } from './intake.ts'
import { type Journal, placeOf } from './journal.ts'
import { checkEntryKeys, checkSponsor, keyStateOf, unaffordableEntries, withoutVoidAuthorities } from './klaytn-keys.ts'
import type { PoolLimits } from './limits.ts'
import { sidecarVersionOf } from './network-form.ts'
import { ACCEPTED } from './rejection.ts'
import { forEachFreed } from './reverted.ts'
import type { Verdict } from './types.ts'

export interface KeeperOptions {
  readonly chain: ChainReader
  readonly clock: Clock
  readonly limits: PoolLimits
  readonly journal: Journal | undefined
  /** Accounts that are local however their transactions arrive. */
  readonly localAccounts: readonly Address[]
  /** Called after each change, once it is durable, with the entries that became pending. */
  onChange(pending: Entry[]): void
  /** Called for a local entry that has left because its sidecar is of an earlier fork. */
  onOutdated(entry: Entry): void
  /** Called when the transactions of a reorg's newest blocks are not taken back. */
  onReorgTooLarge(blocksLeftOut: number): void
}

/** The state at the pool's head. Not to be kept across an `await`. */
interface HeadState {
  readonly accounts: StateReader
  /** Undefined while account keys are off. */
  readonly keys: KeyState | undefined
}

/** Applies the pool's rules to its book, and keeps the book in step with the chain and the journal. It never waits. */
export class Keeper implements Destination {
  readonly book: Book
  outlook: Outlook
  minimumTip: bigint
  private readonly options: KeeperOptions
  private readonly eviction: Eviction
  private readonly departures = new Departures()
  private readonly localAccounts: ReadonlySet<Key>

  constructor(options: KeeperOptions) {
    this.options = options
    this.book = new Book(options.limits.accountSlots)
    this.eviction = new Eviction(this.book, options.limits)
    this.outlook = outlookOf(options.chain)
    this.minimumTip = options.limits.minimumTip
    this.localAccounts = new Set(options.localAccounts.map(keyOf))
  }

  /** Takes back what the journal holds. */
  restore(): void {
    const state = this.state()
    for (const entry of this.options.journal?.load() ?? []) this.readmit({ entry, local: true }, state)
    this.commit()
  }

  holds(key: Key): boolean {
    return this.book.byHash.has(key)
  }

  objection(arrival: Arrival): Verdict | undefined {
    this.followHead()
    const judgement = this.judge(arrival, this.state())
    return 'kind' in judgement ? judgement : undefined
  }

  admit(arrivals: readonly Arrival[]): Verdict[] {
    this.followHead()
    const state = this.state()
    const verdicts = arrivals.map((arrival) => this.insert(arrival, state))
    const failure = this.commit()
    if (failure) throw failure.error
    return verdicts
  }

  /** Drops what the new head has used or made impossible, and takes back what a reorg has freed. */
  followHead(): void {
    const { chain } = this.options
    const before = this.outlook
    if (chain.head().hash.equals(before.head.hash)) return
    this.outlook = outlookOf(chain)
    this.eviction.forgetPrices()
    const state = this.state()
    for (const account of this.book.accounts.values()) this.refresh(account, state, this.outlook.rules !== before.rules)
    for (const entry of unaffordableEntries(state.accounts, this.book)) this.book.remove(entry)
    this.reinject(before.head, state)
    for (const account of this.book.waiting) this.dropQueued(account, this.options.limits.accountQueue)
    this.commit()
  }

  setMinimumTip(wei: bigint): void {
    this.minimumTip = wei
    for (const account of this.book.accounts.values()) {
      if (!account.local) this.book.reset(account, account.state, ({ tx }) => !checkTip(tx, wei))
    }
    this.commit()
  }

  dropExpired(): void {
    const oldestMs = this.options.clock.monotonic() - this.options.limits.lifetimeMs
    for (const account of this.book.waiting) if (account.lastAddedMs <= oldestMs) this.dropQueued(account, 0)
    this.commit()
  }

  private state(): HeadState {
    const accounts = this.options.chain.state(this.outlook.head.hash)
    return { accounts, keys: this.outlook.rules.accountKeys ? keyStateOf(accounts) : undefined }
  }

  private judge({ entry, local: submitted }: Arrival, state: HeadState, minimumTip = this.minimumTip) {
    const { book, outlook } = this
    const { sender, senderKey, tx } = entry
    const account =
      book.accounts.get(senderKey) ?? new AccountQueue(sender, state.accounts.account(sender) ?? EMPTY_ACCOUNT)
    const local = submitted || account.local || this.localAccounts.has(senderKey)
    const victims =
      (local ? undefined : checkTip(tx, minimumTip)) ??
      checkForAccount(entry, account, { book, limits: this.options.limits, local }) ??
      (state.keys && (checkEntryKeys(entry, state.keys) ?? checkSponsor(entry, state.accounts, book))) ??
      this.eviction.victimsFor(entry, account, local, outlook)
    return victims instanceof Set ? { account, local, victims } : victims
  }

  private insert(offered: Arrival, state: HeadState, minimumTip?: bigint): Verdict {
    const arrival = state.keys ? { ...offered, entry: withoutVoidAuthorities(offered.entry, state.keys) } : offered
    const judgement = this.judge(arrival, state, minimumTip)
    if ('kind' in judgement) return judgement
    const { account, local, victims } = judgement
    for (const victim of victims) this.book.remove(victim)
    this.book.add(account, arrival.entry, local)
    account.lastAddedMs = this.options.clock.monotonic()
    this.eviction.noteAdded(arrival.entry, this.outlook)
    return ACCEPTED
  }

  /** Whether an entry that was checked under other rules passes today's. */
  private fitsFork({ entry, local }: Arrival): boolean {
    if (checkForBlock(entry.tx, this.outlook)) return false
    const isOutdated = entry.sidecar !== undefined && entry.sidecar.version < sidecarVersionOf(this.outlook.rules)
    if (isOutdated && local) this.options.onOutdated(entry)
    return !isOutdated
  }

  private refresh(account: AccountQueue, state: HeadState, forkChanged: boolean): void {
    const now = state.accounts.account(account.sender) ?? EMPTY_ACCOUNT
    const { gasLimit } = this.outlook.head
    const isPossible = ({ tx, cost }: Entry): boolean =>
      tx.nonce >= now.nonce && cost <= now.balance && tx.gasLimit <= gasLimit
    const { local } = account
    const fitsKeys = (entry: Entry): boolean => !state.keys || !checkEntryKeys(entry, state.keys)
    this.book.reset(
      account,
      now,
      (entry) => isPossible(entry) && fitsKeys(entry) && (!forkChanged || this.fitsFork({ entry, local })),
    )
  }

  private dropQueued(account: AccountQueue, keep: number): void {
    while (account.queuedCount > keep) this.book.remove(account.entries.at(-1) as Entry)
  }

  private reinject(oldHead: Header, state: HeadState): void {
    const blocksLeftOut = forEachFreed(this.options.chain, oldHead, (tx, sender) => {
      const arrival = this.recall(tx, sender)
      if (arrival) this.readmit(arrival, state)
    })
    if (blocksLeftOut > 0) this.options.onReorgTooLarge(blocksLeftOut)
  }

  private recall(tx: Transaction, sender: Address): Arrival | undefined {
    const departure = this.departures.get(placeOf({ senderKey: keyOf(sender), tx }))
    if (departure?.entry.hash.equals(tx.hash)) return departure
    // A block holds no sidecars.
    if (tx.type === TxType.blob) return undefined
    // The chain keeps senders, but no other signers.
    const recovered = tx.klaytn || tx.authorizations.length > 0 ? recoverAll(tx) : { sender, authorities: [] }
    return recovered && { entry: createEntry({ encoded: copyOf(tx.raw), ...recovered }), local: false }
  }

  private readmit({ entry, local }: Arrival, state: HeadState): void {
    // Its tip was enough once, perhaps only because it was local, which is not remembered for long.
    const isBack = this.fitsFork({ entry, local }) && this.insert({ entry, local }, state, 0n) === ACCEPTED
    if (!isBack && local) this.departures.add({ entry, local, at: this.outlook.head.number })
  }

  /**
   * Makes the changes durable, and only then tells of them. Returns the journal's error if that cost an entry its place:
   * a full disk must fail the submission in hand, and not whoever moved the head.
   */
  private commit(): { error: unknown } | undefined {
    const { book, departures } = this
    const { journal } = this.options
    this.eviction.trimQueues()
    const changes = book.takeChanges()
    const at = this.outlook.head.number
    for (const { entry, local } of changes.dropped) if (local || entry.sidecar) departures.add({ entry, local, at })
    const added = changes.local.filter((entry) => book.holds(entry) && !journal?.holds(entry))
    const isReplaced = ({ senderKey, tx }: Entry): boolean => {
      const account = book.accounts.get(senderKey)
      return account?.local === true && account.at(tx.nonce) !== undefined
    }
    const expired = departures.expire(at).flatMap(({ entry, local }) => (local && !isReplaced(entry) ? entry : []))
    let failure: { error: unknown } | undefined
    try {
      journal?.update(added, expired)
    } catch (error) {
      // What the journal lacks was never accepted, and so has replaced nothing.
      for (const entry of added) if (book.holds(entry)) book.remove(entry)
      book.takeChanges()
      for (const entry of changes.replaced)
        if (journal?.holds(entry)) this.readmit({ entry, local: true }, this.state())
      if (added.length > 0) failure = { error }
    }
    const isPending = (entry: Entry): boolean => book.holds(entry) && entry.tx.nonce < book.accountOf(entry).nextNonce
    this.options.onChange(changes.pending.filter(isPending))
    return failure
  }
}
