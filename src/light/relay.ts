import type { Peer } from '../p2p/types.ts'
import { EMPTY_ACCOUNT } from '../primitives/account.ts'
import { type Address, type Bytes, copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { sponsoredCost } from '../primitives/klaytn/types.ts'
import { maxCost, TxType } from '../primitives/transaction.ts'
import { recoverSender } from '../primitives/transaction-codec.ts'
import type { TransactionPlace } from '../protocols/les/messages.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import { checkBump, checkForBlock, outlookOf } from '../txpool/admission.ts'
import { DEFAULT_LIMITS } from '../txpool/limits.ts'
import { decodeNetworkForm } from '../txpool/network-form.ts'
import { rejection } from '../txpool/rejection.ts'
import type { AccountTransactions, PooledTransaction, PoolView, Verdict } from '../txpool/types.ts'
import type { LightClient } from './client.ts'
import { checkProvenKeys } from './klaytn-keys.ts'
import { onePerPeer } from './peers.ts'

/** Keeps the transactions across restarts. */
export interface RelayJournal {
  entries<Value>(): [key: string, value: Value][]
  set(key: string, value: unknown): void
  delete(key: string): void
}

interface Entry {
  readonly pooled: PooledTransaction
  /** The last block known not to have it. */
  absentAt: number
  /** The sender's nonce, as last proven. */
  accountNonce: bigint
  /** The block by which its nonce was used, and its own place unless another transaction used it. */
  settled?: { readonly by: Header; readonly place: TransactionPlace | undefined } | undefined
  sentTo: Peer[]
}

interface Carrier {
  readonly peer: Peer
  /** Gives the peer's reason, if it says that it refuses. */
  send(raw: Bytes): Promise<string | undefined>
}

/** One may ignore a transaction, and one may leave. */
const CARRIERS = 3
const MAX_TRANSACTIONS = 1024
/** A mined transaction is watched for a reorg until it is this deep. */
const WATCHED_BLOCKS = 128
/** How far back from the head a transaction is looked for, once its nonce is used. */
const SEARCHED_BLOCKS = 256

function refuse({ reason }: Verdict): never {
  throw new KeelsonError(reason?.code ?? 'REFUSED', reason?.message ?? 'refused')
}

function pooledFrom(raw: Bytes): PooledTransaction {
  const { tx } = decodeNetworkForm(copyOf(raw))
  if (tx.type === TxType.blob) throw new KeelsonError('BLOB_RELAY', 'a light client does not relay blob transactions')
  const sender = recoverSender(tx) ?? refuse(rejection('BAD_SIGNATURE'))
  return { tx, sender, hash: tx.hash, type: tx.type, size: tx.raw.length, encoded: tx.raw }
}

/** A light client's own transactions: it hands them to several peers, and watches until they are mined for good. */
export class Relay implements PoolView {
  readonly announceable = new Feed<readonly PooledTransaction[]>()
  private readonly light: LightClient
  private readonly journal: RelayJournal
  private readonly entries = new Map<Key, Entry>()
  private lastReview: Promise<unknown> = Promise.resolve()

  constructor(light: LightClient, journal: RelayJournal) {
    this.light = light
    this.journal = journal
    for (const [key, { raw, absentAt }] of journal.entries<{ raw: Bytes; absentAt: number }>()) {
      const pooled = pooledFrom(raw)
      this.entries.set(key, { pooled, absentAt, accountNonce: pooled.tx.nonce, sentTo: [] })
    }
  }

  /** Checks a transaction against the proven state, and sends it. It fails if every peer that was asked refuses. */
  async add(raw: Bytes): Promise<Hash> {
    const pooled = pooledFrom(raw)
    const { tx, sender, hash } = pooled
    const outlook = outlookOf(this.light.chain)
    const objection = checkForBlock(tx, outlook)
    if (objection) refuse(objection)
    const { nonce, balance } = await this.accountAt(outlook.head, sender)
    if (tx.nonce < nonce) refuse(rejection('NONCE_TOO_LOW', `next nonce ${nonce}, tx nonce ${tx.nonce}`))
    const cost = maxCost(tx) - sponsoredCost(tx)
    if (cost > balance) refuse(rejection('INSUFFICIENT_FUNDS', `balance ${balance}, tx cost ${cost}`))
    const keyObjection = outlook.rules.accountKeys && (await checkProvenKeys(pooled, this.light.state, outlook.head))
    if (keyObjection) refuse(keyObjection)
    if (this.get(hash)) refuse(rejection('ALREADY_KNOWN'))
    // A full node would drop such a replacement without a word, and the first would no longer be watched.
    for (const rival of this.rivalsOf(pooled)) {
      const tooCheap = checkBump({ tx, lane: 'plain' }, rival, DEFAULT_LIMITS)
      if (tooCheap) refuse(tooCheap)
    }
    if (this.entries.size >= MAX_TRANSACTIONS) refuse(rejection('POOL_FULL'))

    const entry: Entry = { pooled, absentAt: outlook.head.number, accountNonce: nonce, sentTo: [] }
    this.journal.set(keyOf(hash), { raw: tx.raw, absentAt: entry.absentAt })
    this.entries.set(keyOf(hash), entry)
    const refusals = await this.send(entry)
    if (refusals.length > 0 && refusals.every((reason) => reason !== undefined)) {
      this.forget(keyOf(hash))
      throw new KeelsonError('REFUSED_BY_PEERS', `peers refused the transaction: ${refusals[0]}`)
    }
    // A better one may have replaced it while it was being sent.
    if (!this.entries.has(keyOf(hash))) return hash
    for (const rival of this.rivalsOf(pooled)) if (rival.tx.maxFeePerGas < tx.maxFeePerGas) this.discard(rival.hash)
    this.announceable.emit([pooled])
    return hash
  }

  /** Stops sending a pending transaction. Peers that have it may still mine it. */
  discard(hash: Hash): boolean {
    if (!this.get(hash)) return false
    this.forget(keyOf(hash))
    return true
  }

  /** Sends each pending transaction to more peers, if it has too few. With `afresh`, to those that had it too. */
  async spread(afresh = false): Promise<void> {
    for (const entry of this.waiting()) {
      if (afresh) entry.sentTo = []
      await this.send(entry)
    }
  }

  /** Brings what is known up to the head. Rejects if that cannot be proven now. */
  review(): Promise<void> {
    const reviewing = this.lastReview.then(async () => {
      const head = this.light.chain.head()
      await Promise.all([...this.entries.values()].map((entry) => this.reviewEntry(entry, head)))
    })
    this.lastReview = reviewing.catch(() => {})
    return reviewing
  }

  /** For a transaction of ours: its place, or none if it is proven to be pending. */
  async locate(hash: Hash): Promise<{ place: TransactionPlace | undefined } | undefined> {
    if (!this.entries.has(keyOf(hash))) return undefined
    await this.review()
    const entry = this.entries.get(keyOf(hash))
    return entry && (!entry.settled || entry.settled.place) ? { place: entry.settled?.place } : undefined
  }

  get(hash: Hash): PooledTransaction | undefined {
    const entry = this.entries.get(keyOf(hash))
    return entry?.settled ? undefined : entry?.pooled
  }

  contentOf(sender: Address): AccountTransactions {
    const own = this.waiting().filter(({ pooled }) => pooled.sender.equals(sender))
    const sorted = own.map(({ pooled }) => pooled).sort((a, b) => Number(a.tx.nonce - b.tx.nonce))
    const next = own.at(-1)?.accountNonce ?? 0n
    const gap = sorted.findIndex(({ tx }, index) => tx.nonce > next + BigInt(index))
    return { sender, pending: gap < 0 ? sorted : sorted.slice(0, gap), queued: gap < 0 ? [] : sorted.slice(gap) }
  }

  content(): AccountTransactions[] {
    const senders = new Map(this.waiting().map(({ pooled: { sender } }) => [keyOf(sender), sender]))
    return Array.from(senders.values(), (sender) => this.contentOf(sender))
  }

  counts(): { pending: number; queued: number } {
    const pending = this.content().reduce((sum, account) => sum + account.pending.length, 0)
    return { pending, queued: this.waiting().length - pending }
  }

  async nextNonce(sender: Address): Promise<bigint> {
    let { nonce } = await this.accountAt(this.light.chain.head(), sender)
    const { pending, queued } = this.contentOf(sender)
    for (const { tx } of [...pending, ...queued]) if (tx.nonce === nonce) nonce++
    return nonce
  }

  /** Peers' pools take no transaction that is free. */
  minimumTip(): bigint {
    return 1n
  }

  private waiting(): Entry[] {
    return [...this.entries.values()].filter(({ settled }) => !settled)
  }

  /** The other pending transactions with the same sender and nonce. */
  private rivalsOf({ hash, sender, tx }: PooledTransaction): PooledTransaction[] {
    return this.waiting()
      .map(({ pooled }) => pooled)
      .filter((other) => other.tx.nonce === tx.nonce && other.sender.equals(sender) && !other.hash.equals(hash))
  }

  private forget(key: Key): void {
    this.entries.delete(key)
    this.journal.delete(key)
  }

  private async accountAt(header: Header, address: Address) {
    return (await this.light.state.readOne(header, { address })).account ?? EMPTY_ACCOUNT
  }

  private carriers(): Carrier[] {
    return onePerPeer<Carrier>(
      this.light.peers,
      (server) => ({ peer: server.peer, send: async (raw) => (await server.sendTransactions([raw]))[0]?.error }),
      ({ eth }) => ({ peer: eth, send: (raw) => eth.sendTransactions([raw]).then(() => undefined) }),
    )
  }

  /** Gives each new carrier's refusal. It returns as soon as one does not refuse, so a silent peer delays nothing. */
  private send(entry: Entry): Promise<(string | undefined)[]> {
    entry.sentTo = entry.sentTo.filter(({ signal }) => !signal.aborted)
    const chosen = this.carriers()
      .filter(({ peer }) => !entry.sentTo.some(({ id }) => id === peer.id))
      .slice(0, CARRIERS - entry.sentTo.length)
    entry.sentTo.push(...chosen.map(({ peer }) => peer))
    return new Promise((resolve) => {
      const answers = chosen.map(async (carrier) => {
        // A peer that fails to answer has refused nothing, and is replaced when it leaves.
        const refusal = await carrier.send(entry.pooled.encoded).catch(() => undefined)
        if (refusal === undefined) resolve([undefined])
        return refusal
      })
      void Promise.all(answers).then(resolve)
    })
  }

  /** The sender's proven nonce says whether to look, so no body is fetched while a transaction waits. */
  private async reviewEntry(entry: Entry, head: Header): Promise<void> {
    const { chain } = this.light
    const { tx, sender, hash } = entry.pooled
    const { settled } = entry
    if (settled && head.number - settled.by.number >= WATCHED_BLOCKS) return this.forget(keyOf(hash))
    if (settled && chain.isCanonical(settled.by)) return
    if (settled) {
      entry.settled = undefined
      entry.sentTo = []
    }
    entry.accountNonce = (await this.accountAt(head, sender)).nonce
    if (entry.accountNonce <= tx.nonce) entry.absentAt = head.number
    else entry.settled = await this.search(entry, head)
  }

  private async search({ pooled, absentAt }: Entry, head: Header): Promise<Entry['settled']> {
    const { chain, blocks } = this.light
    // A reorg may have put it in a block whose number was passed already.
    const floor = Math.max(absentAt - WATCHED_BLOCKS, head.number - SEARCHED_BLOCKS)
    for (let by: Header | undefined = head; by && by.number > floor; by = chain.header(by.parentHash)) {
      const { transactions } = await blocks.block(by)
      const index = transactions.findIndex(({ hash }) => hash.equals(pooled.hash))
      if (index >= 0) return { by, place: { number: by.number, hash: by.hash, index } }
      const isRival = (tx: (typeof transactions)[number]) =>
        tx.nonce === pooled.tx.nonce && recoverSender(tx)?.equals(pooled.sender)
      if (transactions.some(isRival)) break
    }
    return { by: head, place: undefined }
  }
}
