import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'recovery',
  description: 'Checks the head at every start, and cleans up after a crash',
  required: true,
  commands: [
    {
      name: 'fix-unclean-shutdown',
      description: 'Clear the sockets, locks and database readers that a crash left, and check the head',
      run: async (context) => (await import('./fix.ts')).fixUncleanShutdown(context),
    },
  ],
  start: async ({ chain }) => (await import('./check-head.ts')).checkHead(chain),
})
