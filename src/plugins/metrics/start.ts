import type { PluginContext } from '../../plugin/index.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { jsonReply, type Reply, serveReadOnly } from '../read-only-server.ts'
import { shownStalls } from '../stall-watch/service.ts'
import type { metricsFlags } from './flags.ts'
import { createSampler, meterEventLoop } from './process-meters.ts'
import { readinessCheck } from './readiness.ts'

export async function startMetrics(context: PluginContext<typeof metricsFlags>): Promise<void> {
  const { settings, chain, node, log } = context
  const report = expectDefined(node.metrics, 'the collected metrics')
  const objections = readinessCheck(context)
  const sample = createSampler(context, () => objections().length === 0)
  meterEventLoop(context)

  async function scrape(): Promise<Reply> {
    sample()
    return { type: report.contentType, body: await report.text() }
  }

  function readiness(): Reply {
    const reasons = objections()
    const ready = reasons.length === 0
    const stalls = shownStalls(node)
    return jsonReply(
      { ready, head: chain.head().number, reasons, ...(stalls.length > 0 && { stalls }) },
      ready ? 200 : 503,
    )
  }

  const routes = new Map<string, () => Reply | Promise<Reply>>([
    ['/metrics', scrape],
    // Where geth serves them.
    ['/debug/metrics/prometheus', scrape],
    ['/health', () => jsonReply({ healthy: true, head: chain.head().number })],
    ['/ready', readiness],
  ])
  const where = { host: settings['metrics.addr'], port: settings['metrics.port'], portFlag: '--metrics.port' }
  log.info('Metrics server started', { url: `${await serveReadOnly(context, where, routes)}/metrics` })
}
