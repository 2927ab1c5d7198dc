import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'nat',
  description: "Learns the node's external address, and has the router forward its ports",
  required: true,
  startWhen: { settings: ({ nat }) => nat !== 'none', plugins: ['discovery'] },
  start: async (context) => (await import('./start.ts')).startNat(context),
})
