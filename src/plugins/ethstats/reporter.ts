import { KeelsonError, NewHead, type PluginContext, sleep } from '../../plugin/index.ts'
import { abortable } from '../../runtime/abortable.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { TaskGroup } from '../../runtime/tasks.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { TxPool } from '../txpool/service.ts'
import { Link } from './link.ts'
import { blockReport, historyReport, nodeReport, statusReport } from './reports.ts'
import type { Target } from './target.ts'

/** geth's pace. */
const FULL_REPORT_MS = 15 * SECOND_MS
const POOL_CHECK_MS = SECOND_MS
const FIRST_RETRY_MS = SECOND_MS
/** Servers limit connections in windows of this length. */
const MAX_RETRY_MS = 30 * SECOND_MS

async function connect({ clock, signal }: PluginContext, urls: readonly string[]): Promise<Link> {
  let failure: unknown
  for (const url of urls) {
    signal.throwIfAborted()
    const link = new Link(url, clock)
    signal.addEventListener('abort', () => link.close(), { signal: link.signal })
    try {
      await link.opened()
      return link
    } catch (error) {
      failure = error
    }
  }
  throw failure
}

async function logIn(context: PluginContext, link: Link, { name, secret }: Target): Promise<void> {
  await link.ask('hello', { id: name, info: nodeReport(context, name), secret }, 'ready').catch((cause) => {
    if (codeOf(cause) !== 'CLOSED') throw cause
    throw new KeelsonError('REFUSED', 'the server refused the login: check the name and secret', { cause })
  })
}

/** Rejects when the link ends. */
async function report(context: PluginContext, link: Link, id: string): Promise<void> {
  const { chain, clock, bus, node } = context
  const tasks = new TaskGroup(clock, (_, error) => link.close(error))
  const pendingCount = (): number => node.services.find(TxPool)?.counts().pending ?? 0
  let reportedPending = 0

  function reportPool(): void {
    reportedPending = pendingCount()
    link.emit('pending', { id, stats: { pending: reportedPending } })
  }

  function reportHead(): void {
    link.emit('block', { id, block: blockReport(context, chain.head()) })
    reportPool()
  }

  const unsubscribeHeads = bus.on(NewHead, ({ hash }) => hash.equals(chain.head().hash) && reportHead())
  link.events.subscribe(({ name, payload }) => {
    if (name === 'history') link.emit('history', { id, history: historyReport(context, payload) })
  })
  tasks.every('report the pool', POOL_CHECK_MS, () => pendingCount() === reportedPending || reportPool())
  try {
    for (; ; await sleep(clock, FULL_REPORT_MS, link.signal)) {
      const startMs = clock.monotonic()
      await link.ask('node-ping', { id, clientTime: new Date(clock.now()).toISOString() }, 'node-pong')
      link.emit('latency', { id, latency: String(Math.round((clock.monotonic() - startMs) / 2)) })
      reportHead()
      link.emit('stats', { id, stats: await statusReport(context) })
    }
  } finally {
    unsubscribeHeads()
    await tasks.stop()
  }
}

/** Reports until the signal aborts, and connects again whenever the server is lost. */
export async function keepReporting(context: PluginContext, target: Target, signal: AbortSignal): Promise<void> {
  const { clock, log, node } = context
  await abortable(node.started, signal)
  for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, MAX_RETRY_MS)) {
    let link: Link | undefined
    try {
      link = await connect(context, target.urls)
      await logIn(context, link, target)
      log.info('Reporting to EthStats', { name: target.name })
      retryMs = FIRST_RETRY_MS
      await report(context, link, target.name)
    } catch (error) {
      signal.throwIfAborted()
      log.warn('Cannot report to EthStats', { why: messageOf(error), retryInMs: retryMs })
    } finally {
      link?.close()
    }
    await sleep(clock, retryMs, signal)
  }
}
