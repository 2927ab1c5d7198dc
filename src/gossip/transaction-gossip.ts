import type { ChainReader, ChainUpdate, ChainWriter } from '../chain/types.ts'
import type { Bytes, Hash } from '../primitives/bytes.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import { TxType } from '../primitives/transaction.ts'
import type { Eth, EthPeer, TransactionAnnouncement } from '../protocols/eth/types.ts'
import { type Clock, sleep } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { messageOf } from '../runtime/errors.ts'
import type { Unsubscribe } from '../runtime/feed.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { KiB, MINUTE_MS } from '../runtime/units.ts'
import { summarize } from '../txpool/network-form.ts'
import type { TransactionPool, Verdict } from '../txpool/types.ts'
import { GossipMeters, SAMPLE_PERIOD_MS, type TableSizes } from './meters.ts'
import { RecentHashes } from './recent-hashes.ts'
import { TransactionFetcher } from './transaction-fetcher.ts'
import { type RelayedPool, TransactionRelay } from './transaction-relay.ts'

/** Half an hour of mainnet's transactions. */
const MAX_REMEMBERED_HASHES = 32_768
/** Prices move, so an underpriced transaction may be fetched again after one to two of these. */
const UNDERPRICED_AGE_MS = 2.5 * MINUTE_MS
/** The transactions of older blocks are no longer being announced. */
const JUST_MINED_BLOCKS = 4
/** What one peer may have before the pool at once. Past it, the peer's next message stays in its socket. */
const MAX_CHECKING_BYTES = 128 * KiB
/** The pool is handed this many at a time, so that one huge message cannot keep other peers' waiting. */
const SHARE_TRANSACTIONS = 256

export interface TransactionGossipOptions {
  readonly eth: Pick<Eth, 'peers' | 'joined' | 'left' | 'handle'>
  readonly pool: RelayedPool & Pick<TransactionPool, 'has' | 'addRemote' | 'announceable'>
  readonly chain: Pick<ChainReader, 'block'>
  readonly updates: ChainWriter['updates']
  /** While it holds, peers' transactions are ignored: the state is too old to judge them by. */
  isFarBehind(): boolean
}

type Summary = ReturnType<typeof summarize>

/** Connects the pool to the peers, in both directions, until stopped. */
export class TransactionGossip {
  private readonly options: TransactionGossipOptions
  private readonly clock: Clock
  private readonly meters: GossipMeters
  private readonly fetcher: TransactionFetcher
  private readonly relay: TransactionRelay
  private readonly underpriced: RecentHashes
  private readonly mined: RecentHashes
  private readonly checkingBytes = new WeakMap<EthPeer, number>()
  private readonly tasks: TaskGroup
  private readonly subscriptions: Unsubscribe[]

  constructor(options: TransactionGossipOptions, env: Environment) {
    const { eth, pool, updates } = options
    this.options = options
    this.clock = env.clock
    this.meters = new GossipMeters(env.metrics, 'transaction')
    this.fetcher = new TransactionFetcher(this.meters, env)
    this.relay = new TransactionRelay(pool, this.meters, env)
    this.underpriced = new RecentHashes(MAX_REMEMBERED_HASHES, env.random)
    this.mined = new RecentHashes(MAX_REMEMBERED_HASHES, env.random)
    this.tasks = new TaskGroup(env.clock, (task, error) =>
      env.log.error('Transaction gossip failed', { task, error: messageOf(error) }),
    )
    this.tasks.every('age underpriced hashes', UNDERPRICED_AGE_MS, () => this.underpriced.age())
    this.tasks.every('sample', SAMPLE_PERIOD_MS, () => this.meters.sample(this.sizes()))
    for (const peer of eth.peers()) this.relay.addPeer(peer)
    this.subscriptions = [
      eth.joined.subscribe((peer) => this.relay.addPeer(peer)),
      eth.left.subscribe((peer) => {
        this.relay.removePeer(peer)
        this.fetcher.removePeer(peer)
      }),
      eth.handle({
        newPooledTransactionHashes: (peer, announcements) => this.announced(peer, announcements),
        transactions: (peer, encoded) => this.received(peer, encoded, false),
        pooledTransactions: (peer, encoded) => this.received(peer, encoded, true),
        getPooledTransaction: (_, hash) => pool.get(hash)?.encoded,
      }),
      pool.announceable.subscribe((transactions) => {
        this.fetcher.forget(transactions.map(({ hash }) => hash))
        this.relay.broadcast(transactions)
      }),
      updates.subscribe((update) => this.headMoved(update)),
    ]
  }

  sizes(): TableSizes {
    return { ...this.fetcher.sizes(), ...this.relay.sizes() }
  }

  stop(): Promise<void> {
    for (const unsubscribe of this.subscriptions) unsubscribe()
    this.fetcher.stop()
    this.relay.stop()
    return this.tasks.stop()
  }

  private announced(peer: EthPeer, announcements: readonly TransactionAnnouncement[]): void {
    this.meters.received('hash', announcements.length)
    this.relay.markKnown(peer, announcements)
    if (this.options.isFarBehind()) return
    const unknown = announcements.filter(
      ({ hash }) => !this.options.pool.has(hash) && !this.mined.has(hash) && !this.underpriced.has(hash),
    )
    if (unknown.length > 0) this.fetcher.announce(peer, unknown)
  }

  private received(peer: EthPeer, encoded: readonly Bytes[], isReply: boolean): Promise<void> | undefined {
    this.meters.received(isReply ? 'fetched' : 'whole', encoded.length)
    if (!isReply && this.options.isFarBehind()) return undefined
    if (isReply) this.fetcher.replyArrived(peer)
    const bytes = encoded.reduce((sum, { length }) => sum + length, 0)
    const checked = this.check(peer, encoded, isReply)
    const isFull = this.addChecking(peer, bytes) > MAX_CHECKING_BYTES
    const done = checked.finally(() => this.addChecking(peer, -bytes))
    if (isFull) return done
    this.tasks.spawn('check transactions', () => done)
    return undefined
  }

  private addChecking(peer: EthPeer, bytes: number): number {
    const total = (this.checkingBytes.get(peer) ?? 0) + bytes
    this.checkingBytes.set(peer, total)
    return total
  }

  /** Hashes stay in the fetcher until the pool has judged them, so that a bad copy leaves the others to be asked. */
  private async check(peer: EthPeer, encoded: readonly Bytes[], isReply: boolean): Promise<void> {
    const delivered: Hash[] = []
    try {
      for (let start = 0; start < encoded.length && !this.tasks.signal.aborted; start += SHARE_TRANSACTIONS) {
        // A share that is refused without a worker's help would else lead straight on to the next.
        if (start > 0) await sleep(this.clock, 0)
        const share = encoded.slice(start, start + SHARE_TRANSACTIONS)
        const summaries = this.inspect(peer, share, isReply)
        if (!summaries) return
        const { settled, invalid } = await this.submit(share, summaries)
        this.fetcher.forget(settled)
        delivered.push(...settled)
        if (invalid)
          return this.meters.drop(peer, 'invalid', `it sent an invalid transaction: ${invalid.reason?.message}`)
      }
    } finally {
      if (isReply) this.fetcher.replied(peer, delivered)
    }
  }

  /** The checks that need no pool. Undefined if they drop the peer. */
  private inspect(peer: EthPeer, encoded: readonly Bytes[], isReply: boolean): Summary[] | undefined {
    const refuse = (reason: string, why: string): undefined => void this.meters.drop(peer, reason, why)
    let summaries: Summary[]
    try {
      summaries = encoded.map(summarize)
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      return refuse('invalid', `it sent a malformed transaction: ${error.message}`)
    }
    const blobs = summaries.filter(({ type }) => type === TxType.blob)
    if (!isReply && blobs.length > 0) return refuse('blob_broadcast', 'it broadcast a blob transaction')
    if (blobs.some(({ hasSidecar }) => !hasSidecar)) return refuse('no_sidecar', 'it left out a blob sidecar')
    const liars = new Set(summaries.flatMap((summary) => this.fetcher.misledBy(summary, peer)))
    for (const liar of liars) this.meters.drop(liar, 'false_announcement', 'it announced a false type or size')
    if (liars.has(peer)) return undefined
    this.relay.markKnown(peer, summaries)
    return summaries
  }

  /** Gives the pool those that it lacks. Returns the hashes that need no more fetching, and any invalid one's verdict. */
  private async submit(encoded: readonly Bytes[], summaries: readonly Summary[]) {
    const { pool } = this.options
    const settled: Hash[] = []
    const fresh: { hash: Hash; bytes: Bytes }[] = []
    for (const [index, { hash }] of summaries.entries()) {
      if (pool.has(hash) || this.mined.has(hash)) settled.push(hash)
      else fresh.push({ hash, bytes: encoded[index] as Bytes })
    }
    const verdicts: Verdict[] = fresh.length > 0 ? await pool.addRemote(fresh.map(({ bytes }) => bytes)) : []
    for (const [index, { hash }] of fresh.entries()) {
      const kind = verdicts[index]?.kind
      if (kind === 'underpriced') this.underpriced.add(hash)
      if (kind === 'stale') this.mined.add(hash)
      if (kind !== 'invalid') settled.push(hash)
    }
    return { settled, invalid: verdicts.find(({ kind }) => kind === 'invalid') }
  }

  private headMoved({ reverted, applied }: ChainUpdate): void {
    if (reverted.length > 0) this.mined.clear()
    if (this.options.isFarBehind()) return
    for (const { hash } of applied.slice(-JUST_MINED_BLOCKS)) {
      const hashes = this.options.chain.block(hash)?.transactions.map((tx) => tx.hash) ?? []
      for (const mined of hashes) this.mined.add(mined)
      this.fetcher.forget(hashes)
    }
  }
}
