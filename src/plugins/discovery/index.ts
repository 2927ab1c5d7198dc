import { definePlugin } from '../../plugin/plugin.ts'
import { flags } from './flags.ts'

export default definePlugin({
  name: 'discovery',
  description: "Signs the node's record, and finds peers through discovery v4, v5 and DNS lists",
  required: true,
  flags,
  start: async (context) => (await import('./start.ts')).startDiscovery(context),
})
