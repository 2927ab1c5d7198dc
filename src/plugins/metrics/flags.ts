import { defineFlags, MAX_PORT } from '../../plugin/flags.ts'

export const metricsFlags = defineFlags({
  metrics: { type: 'boolean', description: 'Serve /metrics for Prometheus, /health and /ready' },
  'metrics.addr': {
    type: 'string',
    default: '127.0.0.1',
    placeholder: 'IP',
    description: 'Address for metrics',
    gethKey: 'Metrics.HTTP',
  },
  'metrics.port': {
    type: 'integer',
    default: 6060,
    max: MAX_PORT,
    placeholder: 'PORT',
    description: 'Port for metrics',
  },
  'ready.minpeers': {
    type: 'integer',
    description: 'Fewest peers of a ready node; by default 1, or 0 with --maxpeers 0',
  },
  'ready.maxage': {
    type: 'string',
    placeholder: 'DURATION',
    description: "Greatest age of a ready node's head; 0 for any, and by default it suits the chain",
  },
})
