import { defineFlags, type Flags, MAX_PORT, type SettingsOf, type SettingValues } from './flags.ts'

const chain = defineFlags({
  datadir: {
    type: 'path',
    description: 'Data directory, by default ~/.keelson',
    placeholder: 'DIR',
    gethKey: 'Node.DataDir',
  },
  mainnet: { type: 'boolean', description: 'Ethereum mainnet, the default for a new directory' },
  sepolia: { type: 'boolean', description: 'The Sepolia test network' },
  hoodi: { type: 'boolean', description: 'The Hoodi test network' },
  'override.genesis': {
    type: 'path',
    placeholder: 'FILE',
    description: 'Start from this genesis file, as if init had been run with it',
  },
  networkid: { type: 'bigint', description: 'Network ID, by default the chain ID', gethKey: 'Eth.NetworkId' },
  fakepow: { type: 'boolean', description: 'Skip checking Ethash seals' },
})

const sync = defineFlags({
  syncmode: {
    type: 'string',
    choices: ['snap', 'fast', 'full', 'light'],
    default: 'snap',
    description: 'How to catch up. Only a new chain can skip executing its blocks; a light client keeps only headers',
    gethKey: 'Eth.SyncMode',
  },
  synctarget: {
    type: 'string',
    placeholder: 'HASH',
    description: 'Sync to this trusted block, with no consensus client',
  },
  gcmode: {
    type: 'string',
    choices: ['full', 'archive'],
    default: 'full',
    description: 'Keep recent state history, or all of it',
  },
  'history.state': {
    type: 'integer',
    default: 90_000,
    placeholder: 'BLOCKS',
    description: 'Blocks of state history to keep; 0 keeps all',
    gethKey: 'Eth.StateHistory',
  },
  'history.blocks': {
    type: 'integer',
    default: 0,
    placeholder: 'BLOCKS',
    description: 'Recent blocks whose bodies and receipts are kept, 136 at least; 0 keeps all',
  },
  'history.chain': {
    type: 'string',
    choices: ['all', 'postmerge', 'postprague'],
    default: 'all',
    description: "Drop a public network's bodies and receipts from before a fork",
    gethKey: 'Eth.HistoryMode',
  },
  'history.transactions': {
    type: 'integer',
    placeholder: 'BLOCKS',
    description:
      'Recent blocks whose transactions are indexed; 0 is all. By default all, or 2350000 on a public network',
    gethKey: 'Eth.TransactionHistory',
  },
  'serve.nodedata': { type: 'boolean', description: 'Index trie nodes by hash, so that old peers can fast-sync' },
  cache: {
    type: 'integer',
    placeholder: 'MIB',
    description: 'Memory for the buffers of import, 16 at least; by default an eighth of all memory, up to 512',
  },
  nothreads: { type: 'boolean', description: 'Do all work on the main thread, which saves memory on a small chain' },
})

const light = defineFlags({
  'light.checkpoint': {
    type: 'list',
    placeholder: 'SECTION,HEAD,CHT,BLOOM',
    description: 'Where a light client starts, as les_latestCheckpoint gives it',
  },
  'light.sectionsize': {
    type: 'integer',
    default: 32_768,
    min: 8,
    max: 32_768,
    placeholder: 'BLOCKS',
    description: 'Blocks between checkpoints. Servers and clients must agree, and geth knows only the default',
  },
})

const peers = defineFlags({
  addr: { type: 'string', placeholder: 'IP', description: 'Address to listen on for peers, by default all' },
  port: { type: 'integer', default: 30303, max: MAX_PORT, description: 'Port for peers; 0 picks a free one' },
  maxpeers: { type: 'integer', default: 50, description: 'Most peers to keep', gethKey: 'Node.P2P.MaxPeers' },
  maxpendpeers: {
    type: 'integer',
    default: 0,
    description: 'Most inbound handshakes in progress; 0 means 50',
    gethKey: 'Node.P2P.MaxPendingPeers',
  },
  bootnodes: {
    type: 'list',
    placeholder: 'ENODES',
    description: 'Nodes to find the network through, as enode URLs or records',
    gethKey: 'Node.P2P.BootstrapNodes',
  },
  nodiscover: { type: 'boolean', description: 'Do not look for peers', gethKey: 'Node.P2P.NoDiscovery' },
  netrestrict: {
    type: 'list',
    placeholder: 'CIDRS',
    description: 'Talk only to peers in these networks',
    gethKey: 'Node.P2P.NetRestrict',
  },
  nat: {
    type: 'string',
    default: 'none',
    placeholder: 'METHOD',
    description: 'How others reach this node: none, extip:IP, upnp, pmp or any',
    gethKey: 'Node.P2P.NAT',
  },
  nodekey: { type: 'path', placeholder: 'FILE', description: 'File with the node key in hex' },
  nodekeyhex: { type: 'string', placeholder: 'HEX', secret: true, description: 'The node key itself, for tests' },
  identity: {
    type: 'string',
    placeholder: 'NAME',
    description: "Goes into the client's name",
    gethKey: 'Node.UserIdent',
  },
  protocols: { type: 'list', description: 'Offer only these, as in eth/63,eth/68' },
})

const operating = defineFlags({
  config: {
    type: 'path',
    placeholder: 'FILE',
    description: 'TOML settings file; flags and the environment take precedence',
  },
  plugin: {
    type: 'list',
    placeholder: 'NAME_OR_PATH',
    expandsHome: true,
    description: 'Load a plugin; repeat for more',
  },
  verbosity: { type: 'integer', default: 3, description: '0 silent, 1 error, 2 warn, 3 info, 4 or more debug' },
  'log.format': {
    type: 'string',
    choices: ['terminal', 'json', 'logfmt'],
    default: 'terminal',
    description: 'Form of the log, which goes to standard error',
  },
})

/** The node's own flags, by their heading in `--help`. */
export const CORE_FLAGS: Readonly<Record<string, Flags>> = { chain, sync, light, peers, operating }

export type CoreSettings = SettingsOf<typeof chain & typeof sync & typeof light & typeof peers & typeof operating>

/** Every setting of the node and its plugins, by flag name. Those of the node and of `F` have exact types. */
export type Settings<F extends Flags = NoFlags> = CoreSettings & SettingsOf<F> & SettingValues

export type NoFlags = Record<never, never>
