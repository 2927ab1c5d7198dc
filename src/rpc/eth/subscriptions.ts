import { UNPROVEN } from '../../light/retriever.ts'
import { toHex } from '../../primitives/bytes.ts'
import { sleep } from '../../runtime/clock.ts'
import { codeOf } from '../../runtime/errors.ts'
import { Feed, type Subscribable } from '../../runtime/feed.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { RpcCode } from '../errors.ts'
import { headerJson } from '../json/block.ts'
import { progressJson } from '../json/progress.ts'
import type { LogJson } from '../json/receipt.ts'
import type { JsonObject } from '../json/values.ts'
import { asBoolean, optional, readParams } from '../params.ts'
import type { RpcSubscriber } from '../types.ts'
import type { Backend } from './backend.ts'
import { walkFrom } from './chain-steps.ts'
import { asLogCriteria, EVERY_LOG, matchesLog, termAllowance } from './log-filter.ts'
import { type ChainStep, coversBlock, logsOfStep } from './logs.ts'
import { pooledJson } from './transactions.ts'

/** Sockets get a turn to drain between walks. */
const BLOCKS_PER_WALK = 64
const BUSY_RETRY_MS = SECOND_MS

/** Reads each block that the head passes once, for all subscribers, and only while there are any. */
class ChainFeeds {
  readonly heads = new Feed<JsonObject>()
  readonly logs = new Feed<{ readonly number: number; readonly logs: readonly LogJson[] }>()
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
    if (this.logs.size > 0) this.logs.emit({ number: step.header.number, logs: await this.logsOf(step, signal) })
    if (!step.removed) this.heads.emit(headerJson(step.header))
  }

  /** A flood of other calls, or a light client's want of peers, delays subscribers and loses them nothing. */
  private async logsOf(step: ChainStep, signal: AbortSignal): Promise<LogJson[]> {
    const { source, env } = this.backend
    for (;;) {
      try {
        return await logsOfStep(source, step, EVERY_LOG)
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

export function addSubscriptions(backend: Backend): void {
  const { rpc, sync, pool } = backend
  const feeds = new ChainFeeds(backend)
  const takeTerms = termAllowance()

  rpc.addSubscription('eth', 'newHeads', (_, subscriber) => listen(feeds.heads, subscriber, subscriber.notify))
  rpc.addSubscription('eth', 'logs', ([filter], subscriber) => {
    const [, criteria] = readParams([undefined, filter ?? {}], () => 'logs', asLogCriteria)
    subscriber.signal.addEventListener('abort', takeTerms(criteria))
    listen(feeds.logs, subscriber, ({ number, logs }) => {
      if (coversBlock(criteria, number)) for (const log of logs) if (matchesLog(criteria, log)) subscriber.notify(log)
    })
  })
  rpc.addSubscription('eth', 'newPendingTransactions', ([option], subscriber) => {
    const [, full] = readParams([undefined, option], () => 'newPendingTransactions', optional(asBoolean, false))
    listen(pool()?.announceable, subscriber, (batch) => {
      for (const pooled of batch) subscriber.notify(full ? pooledJson(pooled) : toHex(pooled.hash))
    })
  })
  rpc.addSubscription('eth', 'syncing', (_, subscriber) =>
    listen(sync.events, subscriber, (event) =>
      subscriber.notify('progress' in event && { syncing: true, status: progressJson(event.progress) }),
    ),
  )
  rpc.add('eth_syncing', () => {
    const progress = sync.progress()
    return progress ? progressJson(progress) : false
  })
}
