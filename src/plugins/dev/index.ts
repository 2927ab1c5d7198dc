import { definePlugin } from '../../plugin/plugin.ts'
import { devFlags } from './flags.ts'

export default definePlugin({
  name: 'dev',
  description: 'A chain of one node, for development',
  required: true,
  flags: devFlags,
  async configure(setup) {
    if (setup.settings.dev) (await import('./configure.ts')).configureDev(setup)
  },
  startWhen: { flag: 'dev', plugins: ['miner'] },
  start: async (context) => (await import('./start.ts')).startDev(context),
})
