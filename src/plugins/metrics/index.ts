import { definePlugin } from '../../plugin/plugin.ts'
import { metricsFlags } from './flags.ts'

export default definePlugin({
  name: 'metrics',
  description: 'Prometheus metrics, and health and readiness endpoints',
  required: true,
  flags: metricsFlags,
  configure(setup) {
    if (setup.settings.metrics) setup.collectMetrics()
  },
  startWhen: { flag: 'metrics' },
  start: async (context) => (await import('./start.ts')).startMetrics(context),
})
