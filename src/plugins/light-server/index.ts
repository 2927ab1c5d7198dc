import { definePlugin } from '../../plugin/plugin.ts'
import { serverFlags } from './flags.ts'

export default definePlugin({
  name: 'light-server',
  description: 'Serves light clients over LES',
  required: true,
  flags: serverFlags,
  configure({ settings, setDefaults }) {
    // As in geth, light clients come on top of the usual peers unless `--maxpeers` is given.
    if (settings['light.serve'] > 0) setDefaults({ maxpeers: settings.maxpeers + settings['light.maxpeers'] })
  },
  startWhen: { settings: (settings) => settings['light.serve'] > 0, plugins: ['txpool'] },
  start: async (context) => (await import('./start.ts')).startServer(context),
})
