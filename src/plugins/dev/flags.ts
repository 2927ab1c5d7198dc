import { defineFlags } from '../../plugin/flags.ts'

export const devFlags = defineFlags({
  dev: { type: 'boolean', description: 'Run a chain of one node with funded accounts; temporary without --datadir' },
  'dev.period': {
    type: 'integer',
    default: 0,
    placeholder: 'SECONDS',
    description: 'Time between blocks; 0 seals when there are transactions',
  },
  'dev.gaslimit': {
    type: 'bigint',
    placeholder: 'GAS',
    description: 'Gas limit of the first block, by default 30000000',
  },
})
