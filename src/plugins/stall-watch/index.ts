import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'stall-watch',
  description: 'Says why the head has stopped, and what to do',
  start: async (context) => (await import('./start.ts')).startStallWatch(context),
})
