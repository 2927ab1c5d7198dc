import { definePlugin } from '../../plugin/plugin.ts'
import { accountFlags } from './flags.ts'

export default definePlugin({
  name: 'accounts',
  description: 'Key files, and signing with unlocked accounts',
  required: true,
  flags: accountFlags,
  commands: [
    {
      name: 'account new',
      description: 'Make a key and store it in the keystore',
      run: async (context) => (await import('./commands.ts')).newAccount(context),
    },
    {
      name: 'account import',
      usage: 'KEYFILE',
      description: 'Store a private key, given in a file as hex, in the keystore',
      run: async (context) => (await import('./commands.ts')).importKey(context),
    },
    {
      name: 'account list',
      description: 'List the accounts in the keystore',
      run: async (context) => (await import('./commands.ts')).printAccounts(context),
    },
  ],
  start: async (context) => (await import('./start.ts')).startAccounts(context),
})
