import { definePlugin } from '../../plugin/plugin.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { submitFlags } from '../txpool/flags.ts'

/** Each needs the whole state. */
const FULL_NODE_FLAGS = ['mine', 'dev', 'light.serve', 'serve.nodedata']

export default definePlugin({
  name: 'light',
  description: "A light client's transaction relay and Engine API",
  required: true,
  flags: submitFlags,
  configure({ settings }) {
    const clash = FULL_NODE_FLAGS.find((name) => settings[name])
    if (settings.syncmode === 'light' && clash) {
      throw new KeelsonError('BAD_SETTING', `--${clash} needs a full node: remove it, or --syncmode light`)
    }
    if (settings.syncmode !== 'light' && settings['light.checkpoint'].length > 0) {
      throw new KeelsonError('BAD_SETTING', '--light.checkpoint is for a light client: add --syncmode light')
    }
  },
  startWhen: { settings: ({ syncmode }) => syncmode === 'light' },
  start: async (context) => (await import('./start.ts')).startLight(context),
})
