import { defineFlags } from '../../plugin/flags.ts'

export const accountFlags = defineFlags({
  keystore: {
    type: 'path',
    placeholder: 'DIR',
    description: 'Folder of key files, by default keystore in the data directory',
    gethKey: 'Node.KeyStoreDir',
  },
  unlock: { type: 'list', placeholder: 'ADDRESSES', description: 'Accounts to sign with, by address or list position' },
  password: { type: 'path', placeholder: 'FILE', description: 'File with a password on a line for each account' },
  'allow-insecure-unlock': {
    type: 'boolean',
    description: 'Unlock accounts although HTTP or WebSocket is on',
    gethKey: 'Node.InsecureUnlockAllowed',
  },
  lightkdf: {
    type: 'boolean',
    description: 'Encrypt new keys with a faster and weaker derivation',
    gethKey: 'Node.UseLightweightKDF',
  },
})
