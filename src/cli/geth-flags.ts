/** Flags of older geth releases that geth itself has renamed. */
const RENAMED = new Map([
  ['etherbase', 'miner.etherbase'],
  ['gasprice', 'miner.gasprice'],
  ['extradata', 'miner.extradata'],
  ['targetgaslimit', 'miner.gaslimit'],
  ['miner.gastarget', 'miner.gaslimit'],
  ['dashboard.host', 'dashboard.addr'],
  ['lightserv', 'light.serve'],
  ['lightpeers', 'light.maxpeers'],
  ['bootnodesv4', 'bootnodes'],
  ['bootnodesv5', 'bootnodes'],
  ['log.json', 'log.format json'],
])

/** The rest of geth's flags. One that Keelson or a plugin has is never looked up here. */
const MEANINGLESS: readonly (readonly [names: RegExp, why: string])[] = [
  [
    /^(cache\..+|db\..+|datadir\..+|state\..+|snapshot|fdlimit|bloomfilter\.size|remotedb|bintrie\..+|trie-cache-gens)$/,
    'storage is one LMDB file',
  ],
  [/^(txlookuplimit|history\..+)$/, 'all blocks are kept and indexed'],
  [/^(ethash\..+|miner\.(threads|notify.*|noverify)|minerthreads)$/, 'Keelson does not mine Ethash'],
  [/^(goerli|holesky|rinkeby|ropsten|kiln|testnet)$/, 'that network has ended'],
  [/^(override\..+)$/, 'forks are scheduled by `keelson init`'],
  [
    /^(pprof.*|pyroscope.*|.+profilerate|cpuprofile|go-execution-trace|trace|vm.+|debug\..+)$/,
    "it is for debugging geth's own code",
  ],
  [/^(gogc|memorylimit|crypto\.kzg)$/, "it tunes geth's own code"],
  [/^(log\..+|debug|backtrace)$/, 'the log goes to standard error'],
  [/^(graphql.*)$/, 'Keelson has no GraphQL server'],
  [/^(usb|nousb|pcscdpath|signer)$/, 'Keelson signs with keystore files only'],
  [/^(metrics\.(influxdb.*|expensive))$/, 'metrics are for Prometheus'],
  [/^(beacon|blsync)\..+$/, 'Keelson has no beacon light client'],
  [/^(http|ws)\.rpcprefix$/, 'JSON-RPC is served on every path'],
  [/^(shh.*|gpo.+|whitelist|exitwhensynced|identity|jspath|docroot|nocompaction|stateless-self-validation)$/, ''],
  [/^(header|dashboard\.refresh|show-deprecated-flags|era\.format|snap\.v2)$/, ''],
  [/^(ulc|txpool|blobpool|miner|light|rpc|eth|engine)\..+$/, ''],
]

const LACKING_COMMANDS = new Map([
  ['console', 'start the node, and then run `keelson attach`'],
  ['js', 'give the script to `keelson attach` on standard input'],
  ['removedb', 'delete keelson/chaindata in the data directory'],
  ['import-history', '`keelson import` reads era1 files'],
  ['copydb', 'use `keelson import --from DATADIR`'],
])

/** What to do in place of a command of geth's, or undefined if there is no advice. */
export function describeGethCommand(name: string): string | undefined {
  const remedy = LACKING_COMMANDS.get(name)
  return remedy && `"${name}" is a geth command that Keelson lacks; ${remedy}`
}

/** Why a flag of geth's is refused, or undefined if it is not one. `meant` is a flag of ours that is nearly the same. */
export function describeGethFlag(name: string, meant: string | undefined): string | undefined {
  const renamed = RENAMED.get(name)
  if (renamed) return `--${name} is a flag of older geth releases; use --${renamed}`
  const why = MEANINGLESS.find(([names]) => names.test(name))?.[1]
  // Some patterns cover a whole family, in which a near miss is more likely a slip.
  if (why === undefined || (meant?.includes('.') && name.includes('.'))) return undefined
  return `--${name} is a geth flag that has no meaning here${why && ` (${why})`}; remove it`
}
