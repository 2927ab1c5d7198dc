import { defineFlags, MAX_PORT } from '../../plugin/flags.ts'

export const flags = defineFlags({
  'discovery.v4': {
    type: 'boolean',
    default: true,
    description: 'Find peers with discovery v4',
    aliases: ['discv4'],
    gethKey: 'Node.P2P.DiscoveryV4',
  },
  'discovery.v5': {
    type: 'boolean',
    default: true,
    description: 'Find peers with discovery v5',
    aliases: ['discv5', 'v5disc'],
    gethKey: 'Node.P2P.DiscoveryV5',
  },
  'discovery.port': { type: 'integer', max: MAX_PORT, description: 'UDP port for discovery, by default --port' },
  'discovery.dns': {
    type: 'list',
    placeholder: 'URLS',
    description: 'enrtree:// lists of nodes; "" for none',
    gethKey: 'Eth.EthDiscoveryURLs',
  },
  'discovery.resolver': {
    type: 'list',
    placeholder: 'SERVERS',
    description: "DNS servers to read the lists from, by default the system's",
  },
})
