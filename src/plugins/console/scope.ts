// The names that a console starts with.
import { createRequire } from 'node:module'
import { RpcError } from '../../plugin/index.ts'
import type { Call } from './client.ts'
import { decodeResult, encodeArguments } from './quantities.ts'

type Family = Record<string, unknown>
type Viem = typeof import('viem')

/** The methods that are read as properties, as in geth's console. */
const PROPERTIES = new Set(
  `eth_blockNumber eth_accounts eth_coinbase eth_gasPrice eth_maxPriorityFeePerGas eth_baseFee eth_blobBaseFee
  eth_syncing eth_mining admin_nodeInfo admin_peers admin_datadir admin_plugins net_version net_listening net_peerCount
  txpool_status txpool_content txpool_inspect clique_proposals rpc_modules`.split(/\s+/),
)
const UNIT_DECIMALS: Readonly<Record<string, number>> = { wei: 0, gwei: 9, ether: 18 }

/** Takes about a second, which a script that does not use it should not pay. */
const loadViem = (): Viem => createRequire(import.meta.url)('viem')

/** A node of another kind may have neither method. */
function askIfServed<T>(call: Call, method: string, fallback: T): T {
  try {
    return call(method) as T
  } catch (error) {
    if (error instanceof RpcError) return fallback
    throw error
  }
}

function familyObject(call: Call, family: string, methods: readonly string[]): Family {
  const caller =
    (method: string) =>
    (...args: unknown[]): unknown =>
      decodeResult(method, call(method, encodeArguments(method, args)))
  // Any other name is taken for a method too: plugins can add them at any time.
  const unlisted = new Proxy(
    {},
    {
      get(base, name) {
        if (typeof name !== 'string' || name in base || /^(then|toJSON|href)$/.test(name))
          return Reflect.get(base, name)
        const method = `${family}_${name}`
        return PROPERTIES.has(method) ? caller(method)() : caller(method)
      },
    },
  )
  const object: Family = Object.create(unlisted)
  for (const method of methods.filter((name) => name.startsWith(`${family}_`))) {
    const how = PROPERTIES.has(method) ? { get: caller(method) } : { value: caller(method), writable: true }
    Object.defineProperty(object, method.slice(family.length + 1), { ...how, enumerable: true })
  }
  return object
}

function addEthShorthands(eth: Family): void {
  const invoke = (name: string, ...args: unknown[]): unknown => (eth[name] as (...args: unknown[]) => unknown)(...args)
  const by = (block: unknown): string => (typeof block === 'string' && block.length === 66 ? 'Hash' : 'Number')
  Object.assign(eth, {
    getBlock: (block: unknown = 'latest', full = false) => invoke(`getBlockBy${by(block)}`, block, full),
    getBlockTransactionCount: (block: unknown = 'latest') => invoke(`getBlockTransactionCountBy${by(block)}`, block),
    getUncle: (block: unknown, index: unknown) => invoke(`getUncleByBlock${by(block)}AndIndex`, block, index),
    getTransaction: (hash: unknown) => invoke('getTransactionByHash', hash),
    getTransactionFromBlock: (block: unknown, index: unknown) =>
      invoke(`getTransactionByBlock${by(block)}AndIndex`, block, index),
  })
}

function decimalsOf(unit: string): number {
  const decimals = UNIT_DECIMALS[unit.toLowerCase()]
  if (decimals === undefined) throw new RangeError(`the unit must be one of ${Object.keys(UNIT_DECIMALS).join(', ')}`)
  return decimals
}

/** `String` would write a very large or small number with an exponent. */
const PLAIN_NUMBER = new Intl.NumberFormat('en-US', { useGrouping: false, maximumFractionDigits: 18 })

const UNITS = {
  toWei: (amount: number | string | bigint, unit = 'ether'): bigint =>
    loadViem().parseUnits(typeof amount === 'string' ? amount : PLAIN_NUMBER.format(amount), decimalsOf(unit)),
  fromWei: (wei: number | string | bigint, unit = 'ether'): string =>
    loadViem().formatUnits(BigInt(wei), decimalsOf(unit)),
}

function viemClient(call: Call): unknown {
  const { createWalletClient, custom, defineChain, publicActions } = loadViem()
  const chain = defineChain({
    id: Number(call('eth_chainId')),
    name: 'attached chain',
    nativeCurrency: { name: 'Ether', symbol: 'ETH', decimals: 18 },
    rpcUrls: { default: { http: [] } },
  })
  const transport = custom({ request: async ({ method, params }) => call(method, params) }, { retryCount: 0 })
  return createWalletClient({ chain, transport, pollingInterval: 500 }).extend(publicActions)
}

function defineLazily(target: object, name: string, make: () => unknown): void {
  const set = (value: unknown) => Object.defineProperty(target, name, { value, writable: true, configurable: true })
  Object.defineProperty(target, name, { configurable: true, set, get: () => Reflect.get(set(make()), name) })
}

/** Defines the console's names on `target`, and gives the families that the node serves. */
export function defineScope(target: object, call: Call): string[] {
  const served = Object.keys(askIfServed(call, 'rpc_modules', { eth: '', net: '', web3: '' }))
  const methods = askIfServed<string[]>(call, 'rpc_methods', [])
  const families = Object.fromEntries(served.map((name) => [name, familyObject(call, name, methods)]))
  if (families.eth) addEthShorthands(families.eth)
  const web3 = Object.assign(families.web3 ?? {}, UNITS, { eth: families.eth, net: families.net })
  for (const [name, value] of Object.entries({ ...families, web3, request: call }))
    defineLazily(target, name, () => value)
  defineLazily(target, 'viem', loadViem)
  defineLazily(target, 'client', () => viemClient(call))
  return served
}
