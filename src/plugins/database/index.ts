import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'database',
  description: 'The db commands, and debug_setHead',
  commands: [
    {
      name: 'db verify',
      description: 'Check the state against its root, and the blocks against their hashes and indexes',
      run: async (context) => (await import('./commands.ts')).verify(context),
    },
    {
      name: 'db stats',
      description: 'Show how far the chain reaches, and the size of each table',
      run: async (context) => (await import('./commands.ts')).printStats(context),
    },
    {
      name: 'db compact',
      description: "Give the database's free space back to the file system",
      run: async (context) => (await import('./commands.ts')).compact(context),
    },
    {
      name: 'db rewind',
      usage: 'NUMBER',
      description: 'Move the head back to an earlier block',
      run: async (context) => (await import('./commands.ts')).rewindChain(context),
    },
    {
      name: 'prune-history',
      description: 'Drop the bodies and receipts that --history.chain or --history.blocks does not keep',
      run: async (context) => (await import('./prune-history.ts')).pruneHistory(context),
    },
  ],
  start: async (context) => (await import('./rewind.ts')).addSetHead(context),
})
