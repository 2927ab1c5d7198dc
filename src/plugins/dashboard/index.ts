import { definePlugin } from '../../plugin/plugin.ts'
import { dashboardFlags } from './flags.ts'

export default definePlugin({
  name: 'dashboard',
  description: 'A live page about the node',
  required: true,
  flags: dashboardFlags,
  startWhen: { flag: 'dashboard' },
  start: async (context) => (await import('./start.ts')).startDashboard(context),
})
