import { defineFlags } from '../../../plugin/flags.ts'

export const memberFlags = defineFlags({
  'member.genesis': { type: 'path', description: "The devnet's genesis file" },
  'member.signer': { type: 'integer', description: 'Which signer this is, from 0. The first seals the opening blocks' },
  'member.head': { type: 'integer', default: 0, description: 'The block at which this node has caught up' },
  'member.traffic': { type: 'boolean', description: 'Send transactions in the background' },
})
