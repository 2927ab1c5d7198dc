import { defineFlags } from '../../plugin/flags.ts'

export const newNetworkFlags = defineFlags({
  hosts: {
    type: 'list',
    placeholder: 'HOST[:PORT],...',
    description: 'Where each member will run, as the others reach it',
  },
  signers: { type: 'integer', min: 1, description: 'How many of the first hosts seal blocks, by default all' },
  period: { type: 'integer', default: 5, placeholder: 'SECONDS', description: 'Time between blocks' },
  chainid: { type: 'integer', min: 1, description: 'The chain ID, by default a random one' },
  fund: { type: 'list', placeholder: 'ADDRESSES', description: 'Accounts that get the ether, by default a new one' },
  accountkeys: { type: 'boolean', description: 'Turn account keys on' },
})
