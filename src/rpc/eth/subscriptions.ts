import { UNPROVEN } from '../../light/retriever.ts'
import { toHex } from '../../primitives/bytes.ts'
import { Bell } from '../../runtime/bell.ts'
import { sleep } from '../../runtime/clock.ts'
import { codeOf } from '../../runtime/errors.ts'
import { Feed, type Subscribable } from '../../runtime/feed.ts'
import { lazy } from '../../runtime/lazy.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'
import type { PooledTransaction } from '../../txpool/types.ts'
import { RpcCode } from '../errors.ts'
import { headerJson } from '../json/block.ts'
import { progressJson } from '../json/progress.ts'
import type { LogJson } from '../json/receipt.ts'
import { DELIVERY_BYTES, SharedResult } from '../outbox.ts'
import { asBoolean, optional, readParams } from '../params.ts'
import { notifyInTurn } from '../subscription.ts'
import type { RpcSubscriber } from '../types.ts'
import type { Backend } from './backend.ts'
import { walkFrom } from './chain-steps.ts'
import { requireKept } from './history.ts'
import { asWatchCriteria, EVERY_LOG, matchesLog, termAllowance } from './log-filter.ts'
import { type ChainStep, coversBlock, logsOfStep } from './logs.ts'
import { pooledJson } from './transactions.ts'

/** Sockets get a turn to drain between walks. */
const BLOCKS_PER_WALK = 64
const BUSY_RETRY_MS = SECOND_MS
/** Of what some subscriber has still to be sent. Past this, the next block waits. */
const MAX_BACKLOG_BYTES = 32 * MiB
/** About the text of a log but for its data, and of a header. */
const RESULT_BYTES = 1024

/** Subscribers who cannot be served at once add to `deliveries`. */
interface Announcement<Value> {
  readonly number: number
  readonly results: readonly SharedResult<Value>[]
  readonly deliveries: (Promise<void> | undefined)[]
}

/** Reads each block that the head passes once, for all subscribers, and only while there are any. */
class ChainFeeds {
  readonly heads = new Feed<Announcement<unknown>>()
  readonly logs = new Feed<Announcement<LogJson>>()
  private readonly delivered = new Bell()
  private backlogBytes = 0
  private readonly backend: Backend
  private position: ChainStep['header']
  private isBehind = false
  private isWalking = false

  constructor(backend: Backend) {
    this.backend = backend
    this.position = backend.source.head()
    backend.source.updates.subscribe(() => {
      this.isBehind = true
      if (!this.isWalking) backend.tasks.spawn('notify subscribers', (signal) => this.catchUp(signal))
    })
  }

  private async catchUp(signal: AbortSignal): Promise<void> {
    const { source, env } = this.backend
    this.isWalking = true
    while (this.isBehind && this.heads.size + this.logs.size > 0 && !signal.aborted) {
      this.isBehind = false
      await this.walk(signal).catch((error) => {
        signal.throwIfAborted()
        env.log.warn('Subscribers missed blocks', { after: this.position.number, error })
        this.position = source.head()
      })
    }
    if (this.isBehind) this.position = source.head()
    this.isWalking = false
  }

  private async walk(signal: AbortSignal): Promise<void> {
    const { source, env } = this.backend
    const { steps, reached, hasGap } = await walkFrom(source, this.position, BLOCKS_PER_WALK)
    if (hasGap) env.log.warn('Subscribers missed blocks', { after: this.position.number, before: reached.number })
    for (const step of steps) await this.announce(step, signal)
    this.position = reached
    if (steps.length < BLOCKS_PER_WALK) return
    await new Promise(setImmediate)
    this.isBehind = true
  }

  private async announce(step: ChainStep, signal: AbortSignal): Promise<void> {
    const { number } = step.header
    const deliveries: Announcement<unknown>['deliveries'] = []
    const logs = this.logs.size > 0 ? await this.logsOf(step, signal) : []
    if (logs.length > 0) this.logs.emit({ number, deliveries, results: logs.map((log) => new SharedResult(log)) })
    if (!step.removed) this.heads.emit({ number, deliveries, results: [new SharedResult(headerJson(step.header))] })
    const logBytes = logs.reduce((sum, { data }) => sum + RESULT_BYTES + String(data).length, 0)
    const bytes = logBytes + RESULT_BYTES + DELIVERY_BYTES * deliveries.length
    this.backlogBytes += bytes
    void Promise.all(deliveries).then(() => {
      this.backlogBytes -= bytes
      this.delivered.ring()
    })
    while (this.backlogBytes > MAX_BACKLOG_BYTES) await this.delivered.wait(signal)
  }

  /** A flood of other calls, or a light client's want of peers, delays subscribers and loses them nothing. */
  private async logsOf(step: ChainStep, signal: AbortSignal): Promise<LogJson[]> {
    const { source, env } = this.backend
    for (;;) {
      try {
        return JSON.parse(await logsOfStep(source, step, EVERY_LOG))
      } catch (error) {
        signal.throwIfAborted()
        const code = codeOf(error)
        // Peers need not keep a block that has left the chain.
        const mayCome = code === UNPROVEN && this.logs.size > 0 && (await source.isCanonical(step.header))
        if (code !== 'BUSY' && code !== RpcCode.unavailable && !mayCome) {
          env.log.warn("Subscribers missed a block's logs", { number: step.header.number, error })
          return []
        }
        await sleep(env.clock, BUSY_RETRY_MS, signal)
      }
    }
  }
}

function listen<T>(feed: Subscribable<T> | undefined, { signal }: RpcSubscriber, listener: (value: T) => void): void {
  if (feed) signal.addEventListener('abort', feed.subscribe(listener))
}

/** The two forms of each batch of transactions, made once for all subscribers. */
function batchForms(): (batch: readonly PooledTransaction[], full: boolean) => readonly SharedResult[] {
  const known = new WeakMap<object, Record<'hashes' | 'whole', () => SharedResult[]>>()
  return (batch, full) => {
    const forms = known.get(batch) ?? {
      hashes: lazy(() => batch.map(({ hash }) => new SharedResult(toHex(hash)))),
      whole: lazy(() => batch.map((pooled) => new SharedResult(pooledJson(pooled)))),
    }
    known.set(batch, forms)
    return full ? forms.whole() : forms.hashes()
  }
}

export function addSubscriptions(backend: Backend): void {
  const { rpc, source, sync, pool } = backend
  const feeds = new ChainFeeds(backend)
  const takeTerms = termAllowance()
  const formOf = batchForms()

  rpc.addSubscription('eth', 'newHeads', (_, subscriber) =>
    listen(feeds.heads, subscriber, ({ results, deliveries }) =>
      deliveries.push(notifyInTurn(subscriber, () => results)),
    ),
  )
  rpc.addSubscription('eth', 'logs', ([filter], subscriber) => {
    const [, criteria] = readParams([undefined, filter ?? {}], () => 'logs', asWatchCriteria)
    requireKept(source, criteria.fromBlock)
    subscriber.signal.addEventListener('abort', takeTerms(criteria))
    listen(feeds.logs, subscriber, ({ number, results, deliveries }) => {
      const select = () => results.filter(({ value }) => matchesLog(criteria, value))
      if (coversBlock(criteria, number)) deliveries.push(notifyInTurn(subscriber, select))
    })
  })
  rpc.addSubscription('eth', 'newPendingTransactions', ([option], subscriber) => {
    const [, full] = readParams([undefined, option], () => 'newPendingTransactions', optional(asBoolean, false))
    listen(pool()?.announceable, subscriber, (batch) => void notifyInTurn(subscriber, () => formOf(batch, full)))
  })
  rpc.addSubscription('eth', 'syncing', (_, subscriber) =>
    listen(sync.events, subscriber, (event) =>
      subscriber.notify('progress' in event && { syncing: true, status: progressJson(event.progress) }),
    ),
  )
  rpc.add('eth_syncing', () => {
    const [progress, index, { number }] = [sync.progress(), source.indexProgress(), source.head()]
    if (!progress && !index) return false
    return progressJson(progress ?? { startingBlock: number, currentBlock: number, highestBlock: number }, index)
  })
}
