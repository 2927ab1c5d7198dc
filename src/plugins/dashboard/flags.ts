import { defineFlags, MAX_PORT } from '../../plugin/flags.ts'

export const dashboardFlags = defineFlags({
  dashboard: { type: 'boolean', description: 'Serve a live, read-only page about the node' },
  'dashboard.addr': {
    type: 'string',
    default: '127.0.0.1',
    placeholder: 'IP',
    description: 'Address for the dashboard',
  },
  'dashboard.port': {
    type: 'integer',
    default: 8080,
    max: MAX_PORT,
    placeholder: 'PORT',
    description: 'Port for the dashboard',
  },
  'dashboard.name': { type: 'string', placeholder: 'NAME', description: 'What the page calls this node' },
})
