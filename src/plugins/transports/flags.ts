import { defineFlags, MAX_PORT } from '../../plugin/flags.ts'
import { DEFAULT_IPC_NAME } from '../../rpc/transports/ipc-path.ts'

const address = { type: 'string', default: '127.0.0.1', placeholder: 'IP' } as const
const port = { type: 'integer', max: MAX_PORT, placeholder: 'PORT' } as const
const families = { type: 'list', default: ['eth', 'net', 'web3'], placeholder: 'FAMILIES' } as const
const hosts = { type: 'list', default: ['localhost'], placeholder: 'NAMES' } as const

export const transportFlags = defineFlags({
  http: { type: 'boolean', description: 'Serve JSON-RPC over HTTP', aliases: ['rpc'] },
  'http.addr': { ...address, description: 'Address for HTTP', aliases: ['rpcaddr'] },
  'http.port': { ...port, default: 8545, description: 'Port for HTTP', aliases: ['rpcport'], gethKey: 'Node.HTTPPort' },
  'http.api': {
    ...families,
    description: 'Families served over HTTP',
    aliases: ['rpcapi'],
    gethKey: 'Node.HTTPModules',
  },
  'http.corsdomain': {
    type: 'list',
    placeholder: 'ORIGINS',
    description: 'Web pages that may call over HTTP; * for all',
    aliases: ['rpccorsdomain'],
    gethKey: 'Node.HTTPCors',
  },
  'http.vhosts': {
    ...hosts,
    description: 'Host names that HTTP answers to; * for all',
    aliases: ['rpcvhosts'],
    gethKey: 'Node.HTTPVirtualHosts',
  },
  ws: { type: 'boolean', description: 'Serve JSON-RPC over WebSocket' },
  'ws.addr': { ...address, description: 'Address for WebSocket', aliases: ['wsaddr'] },
  'ws.port': { ...port, default: 8546, description: 'Port for WebSocket', aliases: ['wsport'], gethKey: 'Node.WSPort' },
  'ws.api': {
    ...families,
    description: 'Families served over WebSocket',
    aliases: ['wsapi'],
    gethKey: 'Node.WSModules',
  },
  'ws.origins': {
    type: 'list',
    default: ['http://localhost'],
    placeholder: 'ORIGINS',
    description: 'Web pages that may open a WebSocket; * for all',
    aliases: ['wsorigins'],
    gethKey: 'Node.WSOrigins',
  },
  'ws.vhosts': {
    type: 'list',
    placeholder: 'NAMES',
    description: 'Host names that WebSocket answers to; by default localhost on loopback, and all elsewhere',
  },
  ipcpath: {
    type: 'string',
    default: DEFAULT_IPC_NAME,
    expandsHome: true,
    placeholder: 'PATH',
    description: 'The IPC socket; a bare name is in the data directory',
    gethKey: 'Node.IPCPath',
  },
  ipcdisable: { type: 'boolean', description: 'Open no IPC socket' },
  'authrpc.addr': { ...address, description: 'Address for the Engine API', gethKey: 'Node.AuthAddr' },
  'authrpc.port': { ...port, default: 8551, description: 'Port for the Engine API', gethKey: 'Node.AuthPort' },
  'authrpc.vhosts': {
    ...hosts,
    description: 'Host names that the Engine API answers to; * for all',
    gethKey: 'Node.AuthVirtualHosts',
  },
  'authrpc.jwtsecret': {
    type: 'path',
    placeholder: 'FILE',
    description: "The Engine API's secret, made if absent; by default jwtsecret in the data directory",
    gethKey: 'Node.JWTSecret',
  },
})
