import type { Command } from '../../plugin/index.ts'
import { definePlugin } from '../../plugin/plugin.ts'
import { newNetworkFlags } from './flags.ts'

const command: Command<typeof newNetworkFlags> = {
  name: 'network new',
  usage: 'DIR',
  description: 'Write the genesis, keys and config for each member of a private network',
  flags: newNetworkFlags,
  run: async (context) => (await import('./write.ts')).writeNetwork(context),
}

export default definePlugin({ name: 'new-network', description: 'The network new command', commands: [command] })
