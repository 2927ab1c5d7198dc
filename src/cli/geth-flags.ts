// What Keelson does with each flag of geth's. A flag that Keelson or a plugin has is honoured, whatever is said here.
// To honour one more, declare it as any other flag and move its name to `HONOURED`.

const namesIn = (text: string): string[] => text.split(/\s+/).filter(Boolean)

/** Flags that mean the same in both programs. */
export const HONOURED: readonly string[] = namesIn(`
  allow-insecure-unlock authrpc.addr authrpc.jwtsecret authrpc.port authrpc.vhosts blobpool.datacap blobpool.pricebump
  bootnodes cache config dashboard dashboard.addr datadir dev dev.gaslimit dev.period discovery.dns discovery.port
  discovery.v4 discovery.v5 ethstats fakepow gcmode history.chain history.state history.transactions hoodi http
  http.addr http.api http.corsdomain http.port http.vhosts identity ipcdisable ipcpath keystore light.maxpeers
  light.serve lightkdf log.format mainnet
  maxpeers maxpendpeers metrics metrics.addr metrics.port mine miner.etherbase miner.extradata miner.gaslimit
  miner.gasprice nat netrestrict networkid nodekey nodekeyhex nodiscover override.genesis password port
  rpc.allow-unprotected-txs rpc.evmtimeout rpc.gascap rpc.rangelimit rpc.txfeecap sepolia syncmode synctarget
  txpool.accountqueue txpool.accountslots txpool.globalqueue txpool.globalslots txpool.lifetime txpool.locals
  txpool.nolocals txpool.pricebump txpool.pricelimit unlock verbosity ws ws.addr ws.api ws.origins ws.port`)

export interface FormerFlag {
  /** The flag that it sets, unless that is given too. */
  readonly sets: string
  /** For a switch: the value that it stands for. */
  readonly to?: string
}

export const FORMER_FLAGS: ReadonlyMap<string, FormerFlag> = new Map([
  ['etherbase', { sets: 'miner.etherbase' }],
  ['gasprice', { sets: 'miner.gasprice' }],
  ['extradata', { sets: 'miner.extradata' }],
  ['targetgaslimit', { sets: 'miner.gaslimit' }],
  ['miner.gastarget', { sets: 'miner.gaslimit' }],
  // Despite its name, geth takes a port there.
  ['dashboard.host', { sets: 'dashboard.port' }],
  ['lightserv', { sets: 'light.serve' }],
  ['lightpeers', { sets: 'light.maxpeers' }],
  ['txlookuplimit', { sets: 'history.transactions' }],
  ['bootnodesv4', { sets: 'bootnodes' }],
  ['log.json', { sets: 'log.format', to: 'json' }],
])

export interface Decision {
  /** A flag may be ignored only if that changes neither the chain nor who can reach the node. */
  readonly verdict: 'ignore' | 'refuse'
  readonly why: string
  /** Flags that take a value. */
  readonly flags: readonly string[]
  readonly switches: readonly string[]
  /** Values that ask for nothing that Keelson lacks, and so are not refused. */
  readonly harmless: readonly string[]
}

const ignore = (why: string, flags: string, switches = ''): Decision => ({
  verdict: 'ignore',
  why,
  flags: namesIn(flags),
  switches: namesIn(switches),
  harmless: [],
})

const refuse = (why: string, flags: string, switches = '', harmless: readonly string[] = []): Decision => ({
  ...ignore(why, flags, switches),
  verdict: 'refuse',
  harmless,
})

export const DECISIONS: readonly Decision[] = [
  ignore(
    'storage is one LMDB file',
    `bintrie.groupdepth blobpool.datadir bloomfilter.size cache.blocklogs cache.database cache.gc cache.snapshot
    cache.trie cache.trie.journal cache.trie.rejournal datadir.ancient datadir.era datadir.minfreedisk db.engine fdlimit
    history.trienode history.trienode.full-value-checkpoint state.scheme trie-cache-gens`,
    'cache.noprefetch cache.preimages nocompaction snapshot state.size-tracking',
  ),
  ignore('the logs of every stored block are indexed', 'history.logs history.logs.export', 'history.logs.disable'),
  ignore('a block file shows its own format', 'era.format'),
  ignore(
    'Keelson does not mine Ethash, and looks after its caches itself',
    `ethash.cachedir ethash.cachesinmem ethash.cachesondisk ethash.dagdir ethash.dagsinmem ethash.dagsondisk
    miner.notify miner.threads minerthreads`,
    'ethash.cacheslockmmap ethash.dagslockmmap miner.notify.full miner.noverify',
  ),
  ignore(
    "it tunes geth's own block building",
    'engine.maxreorgdepth miner.newpayload-timeout miner.pending.feeRecipient miner.recommit',
  ),
  ignore("it tunes geth's own pool", 'blobpool.fetchprobability txpool.journal txpool.rejournal'),
  ignore(
    'the gas price oracle has no settings',
    'gpo.blocks gpo.ignoreprice gpo.maxprice gpo.percentile gpoblocks gpopercentile',
  ),
  ignore(
    "it is for tuning or debugging geth's own code",
    `blockprofilerate cpuprofile crypto.kzg debug.logslowblock go-execution-trace gogc memorylimit memprofilerate
    pprof.addr pprof.blockprofilerate pprof.cpuprofile pprof.memprofilerate pprof.port pprofaddr pprofport
    pyroscope.password pyroscope.server pyroscope.tags pyroscope.username trace vmtrace vmtrace.jsonconfig`,
    'pprof pyroscope stateless-self-validation vmdebug vmwitnessstats',
  ),
  ignore(
    'the log goes to standard error, at one --verbosity',
    'backtrace log.backtrace log.file log.maxage log.maxbackups log.maxsize log.vmodule vmodule',
    'debug log.compress log.debug log.rotate',
  ),
  ignore(
    'metrics are for Prometheus',
    `metrics.influxdb.bucket metrics.influxdb.database metrics.influxdb.endpoint metrics.influxdb.interval
    metrics.influxdb.organization metrics.influxdb.password metrics.influxdb.tags metrics.influxdb.token
    metrics.influxdb.username rpc.telemetry.endpoint rpc.telemetry.instance-id rpc.telemetry.password
    rpc.telemetry.sample-ratio rpc.telemetry.tags rpc.telemetry.username`,
    'metrics.expensive metrics.influxdb metrics.influxdbv2 rpc.telemetry',
  ),
  ignore('the dashboard updates by itself', 'dashboard.refresh'),
  ignore(
    'JSON-RPC has limits of its own',
    `rpc.batch-request-limit rpc.batch-response-max-size rpc.http-body-limit rpc.logquerylimit
    rpc.txsync.defaulttimeout rpc.txsync.maxtimeout`,
  ),
  ignore('accounts are unlocked at the start, with --unlock', '', 'rpc.enabledeprecatedpersonal'),
  ignore('Keelson has no GraphQL server', 'graphql.addr graphql.corsdomain graphql.port graphql.vhosts', 'graphql'),
  ignore('Keelson has no hardware wallets', 'pcscdpath', 'nousb usb'),
  ignore("it is for geth's own console", 'docroot header H jspath'),
  ignore('Keelson lacks that protocol', 'bootnodesv5 shh.maxmessagesize shh.pow', 'shh shh.restrict-light snap.v2'),
  ignore(
    "it tunes geth's own light protocol",
    'light.egress light.ingress ulc.fraction',
    'light.nopruning light.nosyncserve ulc.onlyannounce',
  ),

  refuse('that network has ended', '', 'goerli holesky kiln rinkeby ropsten testnet'),
  refuse(
    'schedule forks in a genesis file, with `keelson init`',
    `override.amsterdam override.bpo1 override.bpo2 override.cancun override.constantinople override.istanbul
    override.osaka override.prague override.shanghai override.terminaltotaldifficulty override.ubt override.verkle`,
  ),
  refuse('Keelson cannot hold its peers to given blocks', 'eth.requiredblocks whitelist'),
  refuse("a light client verifies headers, and takes no server's word", 'ulc.servers'),
  refuse(
    'Keelson has no beacon light client, so run a consensus client',
    `beacon.api beacon.api.header beacon.checkpoint beacon.checkpoint.file beacon.config beacon.genesis.gvroot
    beacon.genesis.time beacon.threshold blsync.engine.api blsync.jwtsecret`,
    'beacon.nofilter',
  ),
  refuse('Keelson has only its own EVM', 'vm.evm vm.ewasm'),
  refuse('blocks take as many blobs as the fork allows', 'miner.maxblobs', '', ['0']),
  refuse('Keelson signs with keystore files only', 'signer'),
  refuse('JSON-RPC is served on every path', 'http.rpcprefix ws.rpcprefix', '', ['/']),
  refuse('Keelson reads only its own data directory', 'remotedb'),
  refuse('the node would never exit, so watch /ready instead', '', 'exitwhensynced'),
]

const DECIDED = new Map(DECISIONS.flatMap((row) => [...row.flags, ...row.switches].map((name) => [name, row] as const)))

export const decisionOn = (name: string): Decision | undefined => DECIDED.get(name)

/** The flags of geth's that Keelson does not declare, and whether each is a switch. */
export const UNDECLARED_FLAGS: ReadonlyMap<string, { readonly isSwitch: boolean }> = new Map([
  ...[...DECIDED].map(([name, { switches }]) => [name, { isSwitch: switches.includes(name) }] as const),
  ...[...FORMER_FLAGS].map(([name, { to }]) => [name, { isSwitch: to !== undefined }] as const),
])
