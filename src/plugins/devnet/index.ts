import type { Command } from '../../plugin/index.ts'
import { definePlugin } from '../../plugin/plugin.ts'
import { devnetFlags } from './flags.ts'

const command: Command<typeof devnetFlags> = {
  name: 'devnet',
  description: 'Run a local network of several nodes, with a dashboard; temporary without --datadir',
  flags: devnetFlags,
  run: async (context) => (await import('./run.ts')).runDevnet(context),
}

export default definePlugin({ name: 'devnet', description: 'The devnet command', commands: [command] })
