import { definePlugin } from '../../plugin/plugin.ts'
import { ethFlags } from './flags.ts'

export default definePlugin({
  name: 'eth',
  description: 'The eth, debug and txpool families of JSON-RPC',
  required: true,
  flags: ethFlags,
  start: async (context) => (await import('./start.ts')).addMethods(context),
})
