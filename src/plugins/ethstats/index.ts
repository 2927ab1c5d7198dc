import { definePlugin } from '../../plugin/plugin.ts'
import { parseTarget } from './target.ts'

export default definePlugin({
  name: 'ethstats',
  description: 'Reports to an EthStats server',
  flags: {
    ethstats: {
      type: 'string',
      secret: true,
      placeholder: 'NAME:SECRET@HOST',
      description: 'Report to this EthStats server',
      gethKey: 'Ethstats.URL',
    },
  },
  configure({ settings }) {
    if (settings.ethstats) parseTarget(settings.ethstats)
  },
  startWhen: { flag: 'ethstats' },
  async start(context) {
    const { keepReporting } = await import('./reporter.ts')
    const target = parseTarget(context.settings.ethstats ?? '')
    context.tasks.spawnEssential('report', (signal) => keepReporting(context, target, signal))
  },
})
