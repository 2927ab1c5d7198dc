import type { JobRunner } from '../chain/jobs.ts'
import type { ChainReader } from '../chain/types.ts'
import { type Address, type Bytes, type Hash, keyOf } from '../primitives/bytes.ts'
import type { Environment } from '../runtime/environment.ts'
import { KeelsonError, messageOf } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import type { Counter, Gauge } from '../runtime/metrics.ts'
import type { AccountQueue } from './account-queue.ts'
import { blobOf, type Entry } from './entry.ts'
import { Intake } from './intake.ts'
import { Journal, type JournalStore } from './journal.ts'
import { Keeper } from './keeper.ts'
import { DEFAULT_LIMITS, type PoolLimits } from './limits.ts'
import { summarize } from './network-form.ts'
import type {
  AccountTransactions,
  BlobAndProofs,
  PooledTransaction,
  SidecarVersion,
  TransactionPool,
  Verdict,
} from './types.ts'

export interface PoolOptions {
  readonly chain: ChainReader
  readonly jobs: JobRunner
  readonly limits?: Partial<PoolLimits> | undefined
  /** Without one, local transactions do not survive a restart. */
  readonly journal?: JournalStore | undefined
  /** Accounts that are local however their transactions arrive. */
  readonly localAccounts?: readonly Address[] | undefined
  /** Treats what `addLocal` is given like a peer's transactions. */
  readonly noLocals?: boolean | undefined
}

function contentOf({ sender, entries, pendingCount }: AccountQueue): AccountTransactions {
  return { sender, pending: entries.slice(0, pendingCount), queued: entries.slice(pendingCount) }
}

/** Its owner calls `followHead` when the head moves, and `dropExpired` now and then. */
export class Pool implements TransactionPool {
  readonly capacity: number
  readonly announceable = new Feed<readonly PooledTransaction[]>()
  private readonly options: PoolOptions
  private readonly env: Environment
  private readonly keeper: Keeper
  private readonly intake: Intake
  private readonly meters: { held: Gauge; blobBytes: Gauge; verdicts: Counter }

  constructor(options: PoolOptions, env: Environment) {
    const { chain, jobs, journal, localAccounts = [] } = options
    const { metrics, clock } = env
    const limits = { ...DEFAULT_LIMITS, ...options.limits }
    this.options = options
    this.env = env
    this.capacity = limits.globalSlots + limits.globalQueue
    this.meters = {
      held: metrics.gauge({ name: 'txpool_transactions', help: 'Transactions in the pool', labels: ['state'] }),
      blobBytes: metrics.gauge({ name: 'txpool_blob_bytes', help: 'Size of the blob transactions in the pool' }),
      verdicts: metrics.counter({ name: 'txpool_verdicts_total', help: 'Transactions offered', labels: ['verdict'] }),
    }
    this.keeper = new Keeper({
      chain,
      clock,
      limits,
      localAccounts,
      journal: journal && new Journal(journal),
      onChange: (pending) => this.report(pending),
      onOutdated: (entry) => this.convert(entry),
      onReorgTooLarge: (blocks) =>
        env.log.warn("The transactions of a reorg's newest blocks are too many to take back", { blocks }),
    })
    this.intake = new Intake(jobs, this.keeper)
    this.keeper.restore()
  }

  addRemote(encoded: readonly Bytes[]): Promise<Verdict[]> {
    return this.add(encoded, false)
  }

  async addLocal(encoded: Bytes): Promise<Hash> {
    const reason = (await this.add([encoded], !this.options.noLocals))[0]?.reason
    if (reason) throw new KeelsonError(reason.code, reason.message)
    return summarize(encoded).hash
  }

  has(hash: Hash): boolean {
    return this.keeper.holds(keyOf(hash))
  }

  get(hash: Hash): PooledTransaction | undefined {
    return this.keeper.book.byHash.get(keyOf(hash))
  }

  pending(): PooledTransaction[] {
    return this.content().flatMap(({ pending }) => pending)
  }

  content(): AccountTransactions[] {
    return Array.from(this.keeper.book.accounts.values(), contentOf)
  }

  contentOf(sender: Address): AccountTransactions {
    const account = this.keeper.book.accounts.get(keyOf(sender))
    return account ? contentOf(account) : { sender, pending: [], queued: [] }
  }

  counts(): { pending: number; queued: number } {
    const { byHash, queuedCount } = this.keeper.book
    return { pending: byHash.size - queuedCount, queued: queuedCount }
  }

  nextNonce(sender: Address): bigint {
    const { chain } = this.options
    this.followHead()
    const account = this.keeper.book.accounts.get(keyOf(sender))
    return account?.nextNonce ?? chain.state(chain.head().hash).account(sender)?.nonce ?? 0n
  }

  blob(versionedHash: Hash, version: SidecarVersion): BlobAndProofs | undefined {
    for (const entry of this.keeper.book.byBlobHash.get(keyOf(versionedHash)) ?? []) {
      const blob = blobOf(entry, versionedHash, version)
      if (blob) return blob
    }
    return undefined
  }

  minimumTip(): bigint {
    return this.keeper.minimumTip
  }

  setMinimumTip(wei: bigint): void {
    this.keeper.setMinimumTip(wei)
  }

  followHead(): void {
    this.keeper.followHead()
  }

  /** Drops queued transactions that have outlived their time. */
  dropExpired(): void {
    this.keeper.dropExpired()
  }

  private async add(encoded: readonly Bytes[], local: boolean): Promise<Verdict[]> {
    this.followHead()
    const verdicts = await this.intake.submit(encoded, local)
    for (const { kind } of verdicts) this.meters.verdicts.add(1, { verdict: kind })
    return verdicts
  }

  /** Submits it again, which gives it the new kind of sidecar. */
  private convert({ encoded, hash }: Entry): void {
    // After the change in progress, in which it leaves.
    Promise.resolve()
      .then(() => this.addLocal(encoded))
      .catch((error) => this.env.log.debug('Dropped a local blob transaction', { hash, why: messageOf(error) }))
  }

  private report(pending: readonly Entry[]): void {
    for (const [state, count] of Object.entries(this.counts())) this.meters.held.set(count, { state })
    this.meters.blobBytes.set(this.keeper.book.weight.blob)
    if (pending.length > 0) this.announceable.emit(pending)
  }
}
