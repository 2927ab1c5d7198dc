import { defineFlags } from '../../plugin/flags.ts'

export const serverFlags = defineFlags({
  'light.serve': {
    type: 'integer',
    default: 0,
    placeholder: 'PERCENT',
    description: 'Serve light clients, for at most this share of the time',
    gethKey: 'Eth.LightServ',
  },
  'light.maxpeers': {
    type: 'integer',
    default: 100,
    description: 'Most light clients to serve',
    gethKey: 'Eth.LightPeers',
  },
})
