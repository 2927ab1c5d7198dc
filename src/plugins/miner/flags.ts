import { defineFlags } from '../../plugin/flags.ts'

export const minerFlags = defineFlags({
  'miner.etherbase': {
    type: 'string',
    placeholder: 'ADDRESS',
    description: 'The account that seals, by address or list position; by default the first one',
    gethKey: 'Eth.Miner.Etherbase',
  },
  'miner.gaslimit': {
    type: 'bigint',
    placeholder: 'GAS',
    description: 'Gas limit to move toward; by default 60000000 behind a consensus client, and no change otherwise',
    gethKey: 'Eth.Miner.GasCeil',
  },
  'miner.gasprice': {
    type: 'bigint',
    placeholder: 'WEI',
    description: 'Least tip of a transaction from a peer, in place of --txpool.pricelimit',
    gethKey: 'Eth.Miner.GasPrice',
  },
  'miner.extradata': { type: 'string', placeholder: 'TEXT', description: 'Up to 32 bytes to put in each block' },
})
