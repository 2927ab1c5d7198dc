import { definePlugin } from '../../plugin/plugin.ts'
import { transportFlags } from './flags.ts'

export default definePlugin({
  name: 'transports',
  description: 'JSON-RPC over HTTP, WebSocket and IPC',
  required: true,
  flags: transportFlags,
  start: async (context) => (await import('./start.ts')).startTransports(context),
})
