import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'console',
  description: 'A JavaScript console on a running node',
  commands: [
    {
      name: 'attach',
      usage: '[ENDPOINT]',
      description: 'Open a console on a running node, by its IPC socket or URL',
      flags: {
        exec: { type: 'string', placeholder: 'CODE', description: 'Run this, print its value and exit' },
        preload: { type: 'list', placeholder: 'FILES', expandsHome: true, description: 'Scripts to run first' },
      },
      run: async (context) => (await import('./attach.ts')).attach(context),
    },
  ],
})
