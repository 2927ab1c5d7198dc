import { definePlugin } from '../../plugin/plugin.ts'
import { minerFlags } from './flags.ts'

export default definePlugin({
  name: 'miner',
  description: 'Builds blocks from the pool for Clique sealing, --dev and the Engine API',
  required: true,
  flags: minerFlags,
  startWhen: { plugins: ['txpool', 'accounts'] },
  start: async (context) => (await import('./start.ts')).startMiner(context),
})
