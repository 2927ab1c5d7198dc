import { defineFlags } from '../../plugin/flags.ts'

export const devnetFlags = defineFlags({
  nodes: {
    type: 'integer',
    min: 1,
    max: 32,
    description: 'How many nodes, by default 5: three signers, a light client, a late joiner, then full nodes',
  },
  period: {
    type: 'integer',
    min: 1,
    max: 3600,
    placeholder: 'SECONDS',
    description: 'Time between blocks, by default 2',
  },
  notraffic: { type: 'boolean', description: 'Send no transactions in the background' },
})
