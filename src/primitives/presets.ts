import { fromHex, type Hash } from './bytes.ts'
import type { ChainConfig } from './chain-config.ts'
import { chainConfigFromJson } from './chain-config-json.ts'
import type { Genesis, GenesisAccount } from './genesis.ts'
import { parseGenesis } from './genesis-json.ts'
import { DNS_LIST_KEY, PUBLIC_NETWORKS } from './public-networks.ts'

export type PresetName = keyof typeof PUBLIC_NETWORKS

export const PRESET_NAMES = Object.keys(PUBLIC_NETWORKS) as readonly PresetName[]

/** All that a node needs to know of a public network once its data directory exists. */
export interface PresetInfo {
  readonly name: PresetName
  readonly genesisHash: Hash
  readonly config: ChainConfig
  readonly networkId: bigint
  /** enode URLs. */
  readonly bootnodes: readonly string[]
  /** EIP-1459 `enrtree` URLs. */
  readonly dnsLists: readonly string[]
}

export interface Preset extends PresetInfo {
  readonly genesis: Genesis
}

/** A balance alone, or a balance, code, storage and nonce. */
type PackedAccount = string | readonly [string?, string?, (readonly [string, string])[]?, string?]

const ACCOUNTS: Record<PresetName, () => Promise<object>> = {
  mainnet: async () => (await import('@ethereumjs/genesis/mainnet')).mainnetGenesis,
  sepolia: async () => (await import('@ethereumjs/genesis/sepolia')).sepoliaGenesis,
  hoodi: async () => (await import('@ethereumjs/genesis/hoodi')).hoodiGenesis,
}

/** Not through the reader of genesis files, whose checks would slow a node's first start. */
function unpack([address, account]: [string, PackedAccount]): GenesisAccount {
  const [balance = '0', code = '', slots = [], nonce = '0'] = typeof account === 'string' ? [account] : account
  const storage = slots.map(([slot, value]) => ({ slot: fromHex(slot), value: fromHex(value) }))
  return { address: fromHex(address), balance: BigInt(balance), nonce: BigInt(nonce), code: fromHex(code), storage }
}

export function presetInfo(name: PresetName): PresetInfo {
  const { genesisHash, config: json, unsupportedFork, bootnodes } = PUBLIC_NETWORKS[name]
  const config = { ...chainConfigFromJson(json), preset: name, unsupportedFork }
  const dnsLists = [`enrtree://${DNS_LIST_KEY}@all.${name}.ethdisco.net`]
  return { name, genesisHash: fromHex(genesisHash), config, networkId: config.chainId, bootnodes, dnsLists }
}

export async function loadPreset(name: PresetName): Promise<Preset> {
  const info = presetInfo(name)
  const { config, header } = PUBLIC_NETWORKS[name]
  const alloc = Object.entries(await ACCOUNTS[name]()).map(unpack)
  return { ...info, genesis: { ...parseGenesis({ ...header, config, alloc: {} }), config: info.config, alloc } }
}
