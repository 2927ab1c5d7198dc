import { definePlugin } from '../../plugin/plugin.ts'
import { poolFlags } from './flags.ts'

export default definePlugin({
  name: 'txpool',
  description: 'The transaction pool',
  required: true,
  flags: poolFlags,
  startWhen: { settings: ({ syncmode }) => syncmode !== 'light' },
  start: async (context) => (await import('./start.ts')).startPool(context),
})
