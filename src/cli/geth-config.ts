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
  ['node.httphost', server('http')],
  ['node.wshost', server('ws')],
  ['eth.networkid', unlessZero],
  ['eth.nopruning', (value) => (value === true ? [['gcmode', 'archive']] : value === false ? [] : undefined)],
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

/** To pass over it would start a new directory on mainnet. */
export const isGethGenesisKey = (key: string): boolean => /^Eth\.Genesis\./i.test(key)
