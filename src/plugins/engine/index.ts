import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'engine',
  description: 'The Engine API, for a consensus client',
  required: true,
  startWhen: { settings: ({ dev }) => !dev, plugins: ['miner'] },
  async start(context) {
    if (context.chain.config.terminalTotalDifficulty !== undefined) (await import('./start.ts')).startEngine(context)
  },
})
