// The keys of geth's own config file. One that is simply another name for a flag is that flag's `gethKey`.
import { fromHex } from '../primitives/bytes.ts'

export type ConfigEntry = readonly [key: string, value: unknown]

/** Gives Keelson's entries for a value, or undefined to leave the entry as it is. */
type Translation = (value: unknown) => ConfigEntry[] | undefined

const endpoint =
  (portKey: string, hostKey?: string): Translation =>
  (value) => {
    const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(String(value)) ?? []
    if (port === undefined) return undefined
    return [[portKey, port], ...(host && hostKey ? [[hostKey, host] as const] : [])]
  }

/** geth has no switch for a server: it runs if it has a host. */
const server =
  (name: string): Translation =>
  (host) =>
    host === '' ? [] : Object.entries({ [name]: true, [`${name}.addr`]: host })

const nanoseconds =
  (key: string): Translation =>
  (value) => [[key, /^\d+$/.test(String(value)) ? `${Number(value) / 1e9}s` : value]]

/** geth writes zero for a setting that was not given. */
const unlessZero: Translation = (value) => (/^(0x)?0+$/.test(String(value)) ? [] : undefined)

/** geth writes its default too, which must not cut an index that would otherwise be whole. */
const indexLimit =
  (key: string): Translation =>
  (value) =>
    String(value) === '2350000' ? [] : [[key, value]]

function extraData(value: unknown): ConfigEntry[] | undefined {
  const bytes = /^0x([0-9a-f]{2})*$/i.test(String(value)) ? fromHex(String(value)) : undefined
  return bytes && Buffer.from(bytes.toString()).equals(bytes) ? [['miner.extradata', bytes.toString()]] : undefined
}

/** Old releases write each range as a table of an address and the bytes of a mask. */
function rangeOf(range: unknown): unknown {
  const { IP, Mask } = range as { IP?: unknown; Mask?: unknown }
  if (!Array.isArray(Mask)) return range
  return `${IP}/${Mask.map((byte) => Number(byte).toString(2).replaceAll('0', '')).join('').length}`
}

const TRANSLATIONS = new Map<string, Translation>([
  ['node.p2p.listenaddr', endpoint('port', 'addr')],
  ['node.p2p.discaddr', endpoint('discovery.port')],
  ['node.p2p.netrestrict', (value) => (Array.isArray(value) ? [['netrestrict', value.map(rangeOf)]] : undefined)],
  ['dashboard.host', (host) => (host === '' ? [] : [['dashboard.addr', host]])],
  ['node.httphost', server('http')],
  ['node.wshost', server('ws')],
  ['eth.networkid', unlessZero],
  ['eth.nopruning', (value) => (value === true ? [['gcmode', 'archive']] : value === false ? [] : undefined)],
  ['eth.transactionhistory', indexLimit('Eth.TransactionHistory')],
  ['eth.txlookuplimit', indexLimit('txlookuplimit')],
  ['eth.rpcevmtimeout', nanoseconds('rpc.evmtimeout')],
  ['eth.txpool.lifetime', nanoseconds('txpool.lifetime')],
  ['eth.miner.etherbase', unlessZero],
  ['eth.miner.extradata', extraData],
])

/** What an entry says in Keelson's keys, if it is one of geth's that has another form here. */
export function translateGethEntry([written, value]: ConfigEntry): ConfigEntry[] {
  // geth 1.8 had no table for the miner.
  const key = written.replace(/^Eth\.(Miner(?=[A-Z])|(?=Etherbase$))/, 'Eth.Miner.')
  return TRANSLATIONS.get(key.toLowerCase())?.(value) ?? [[key, value]]
}

/** Most of geth's keys tune parts that Keelson does not have. Only a capital sets its last three tables apart from ours. */
export const isGethKey = (key: string): boolean =>
  /^(Eth|Node|Shh)\./i.test(key) || /^(Metrics|Ethstats|Dashboard)\./.test(key)

/** Keys that stand for a flag that Keelson refuses, and are judged as that flag is. */
const FLAGS_OF_KEYS: readonly (readonly [key: RegExp, flag: string])[] = [
  [/^Eth\.(Override\w+|ConstantinopleOverride)$/i, 'override.osaka'],
  [/^Eth\.(RequiredBlocks|Whitelist)(\.|$)/i, 'eth.requiredblocks'],
  [/^Eth\.UltraLightServers$/i, 'ulc.servers'],
  [/^Eth\.(EVM|EWASM)Interpreter$/i, 'vm.evm'],
  [/^Eth\.Miner\.MaxBlobsPerBlock$/i, 'miner.maxblobs'],
  [/^Node\.ExternalSigner$/i, 'signer'],
  [/^Node\.(HTTP|WS)PathPrefix$/i, 'http.rpcprefix'],
]

export const gethFlagOfKey = (key: string): string | undefined => FLAGS_OF_KEYS.find(([keys]) => keys.test(key))?.[1]

interface RefusedKey {
  readonly keys: RegExp
  /** What stands for all of the keys in a message. */
  readonly name: string
  /** The value that asks for nothing. */
  readonly harmless?: string
  readonly remedy: string
}

/** Keys with no flag that would change the chain, or who can reach the node, if they were passed over. */
const REFUSED_KEYS: readonly RefusedKey[] = [
  {
    keys: /^Eth\.Genesis\./i,
    name: 'Eth.Genesis',
    remedy: 'give the genesis to `keelson init` as JSON, or name its network with a flag, and remove it here',
  },
  { keys: /^Eth\.Checkpoint\./i, name: 'Eth.Checkpoint', remedy: 'give it as --light.checkpoint' },
  { keys: /^Eth\.Ethash\.PowMode$/i, name: 'Eth.Ethash.PowMode', harmless: '0', remedy: 'give --fakepow, or 0' },
  {
    keys: /^Node\.P2P\.NoDial$/i,
    name: 'Node.P2P.NoDial',
    harmless: 'false',
    remedy: 'Keelson dials the peers that it knows of, so limit them with --nodiscover or --netrestrict',
  },
  // One with a port has been translated.
  {
    keys: /^Node\.P2P\.ListenAddr$/i,
    name: 'Node.P2P.ListenAddr',
    remedy: 'Keelson always listens, so give a port, as in "127.0.0.1:30303"',
  },
]

export function refusalOfGethEntry([key, value]: ConfigEntry): RefusedKey | undefined {
  return REFUSED_KEYS.find(({ keys, harmless }) => keys.test(key) && String(value) !== harmless)
}
