import { hoodiGenesis } from '@ethereumjs/genesis/hoodi'
import { cliqueExtraData } from '../consensus/clique/header.ts'
import { type Address, EMPTY_BYTES, fromHex, padLeft, ZERO_HASH } from '../primitives/bytes.ts'
import { BLOCK_FORKS, type ChainConfig, STANDARD_BLOBS, TIME_FORKS } from '../primitives/chain-config.ts'
import { INITIAL_BASE_FEE } from '../primitives/fees.ts'
import type { Genesis, GenesisAccount } from '../primitives/genesis.ts'
import { BLANK_HEADER } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { EMPTY_REQUESTS_HASH } from '../primitives/requests.ts'
import { type Fork, rulesAt } from '../primitives/rules.ts'

export interface FreshGenesisOptions {
  readonly chainId: bigint
  /** `beacon` is a chain that is merged from its first block. */
  readonly engine: ChainConfig['engine'] | { readonly kind: 'beacon' }
  /** This fork and all before it apply from the start. By default the newest that the engine can run. */
  readonly fork?: Fork | undefined
  /** Changes to the resulting configuration, such as forks scheduled for later. */
  readonly config?: Partial<ChainConfig> | undefined
  readonly signers?: readonly Address[] | undefined
  readonly alloc: readonly GenesisAccount[]
  readonly timestamp: bigint
  readonly gasLimit?: bigint | undefined
}

const FORK_ORDER: readonly Fork[] = ['frontier', ...BLOCK_FORKS, 'paris', ...TIME_FORKS]
/** These mark events in mainnet's history, and a new chain has no use for them. */
const HISTORICAL_FORKS: readonly Fork[] = ['daoFork', 'mergeNetsplit']
const DIFFICULTY = { beacon: 0n, clique: 1n, ethash: 131_072n }
const DEFAULT_GAS_LIMIT = 30_000_000n
const DEPOSIT_CONTRACT = fromHex('0x00000000219ab540356cbb839cbe05303d7705fa')

export function fundedAccount(address: Address, balance: bigint): GenesisAccount {
  return { address, balance, nonce: 0n, code: EMPTY_BYTES, storage: [] }
}

/** The deposit contract and those that forks since Cancun call. They are the only contracts in Hoodi's genesis. */
export function systemContracts(): GenesisAccount[] {
  const word = (hex: string): Buffer => padLeft(fromHex(hex), 32)
  return Object.entries(hoodiGenesis).flatMap(([address, entry]) => {
    const [, code, storage = [], nonce] = typeof entry === 'string' ? [] : entry
    if (!code || code === '0x') return []
    const slots = storage.map(([slot, value]: [string, string]) => ({ slot: word(slot), value: word(value) }))
    return [{ address: fromHex(address), balance: 0n, nonce: BigInt(nonce ?? 0), code: fromHex(code), storage: slots }]
  })
}

function freshConfig({ chainId, engine, fork, config }: FreshGenesisOptions): ChainConfig {
  const newest = fork ?? (engine.kind === 'ethash' ? 'grayGlacier' : 'osaka')
  const applies = (name: Fork): boolean =>
    FORK_ORDER.indexOf(name) <= FORK_ORDER.indexOf(newest) && !HISTORICAL_FORKS.includes(name)
  const merged = engine.kind === 'beacon'
  return {
    chainId,
    engine: merged ? { kind: 'ethash' } : engine,
    daoForkSupport: false,
    terminalTotalDifficulty: merged ? 0n : undefined,
    terminalTotalDifficultyPassed: merged,
    // geth wants these spelled out.
    blobSchedule: STANDARD_BLOBS,
    depositContractAddress: DEPOSIT_CONTRACT,
    ...config,
    forkBlocks: { ...Object.fromEntries(BLOCK_FORKS.filter(applies).map((name) => [name, 0])), ...config?.forkBlocks },
    forkTimes: { ...Object.fromEntries(TIME_FORKS.filter(applies).map((name) => [name, 0n])), ...config?.forkTimes },
  }
}

/** geth refuses a genesis file that leaves the blob parameters of a scheduled fork to be assumed. */
function withBlobSchedule(config: ChainConfig): ChainConfig {
  const entries = TIME_FORKS.flatMap((fork) => {
    const timestamp = config.forkTimes[fork]
    if (timestamp === undefined) return []
    const untilFork = TIME_FORKS.slice(0, TIME_FORKS.indexOf(fork) + 1)
    const forkTimes = Object.fromEntries(untilFork.map((name) => [name, config.forkTimes[name]]))
    const { blobs } = rulesAt({ ...config, forkTimes }, { number: Number.MAX_SAFE_INTEGER, timestamp, difficulty: 0n })
    return blobs ? [[fork, blobs]] : []
  })
  return { ...config, blobSchedule: Object.fromEntries(entries) }
}

/** The genesis of a new network, for development and tests. */
export function freshGenesis(options: FreshGenesisOptions): Genesis {
  const { engine, signers = [], timestamp, gasLimit = DEFAULT_GAS_LIMIT } = options
  const config = withBlobSchedule(freshConfig(options))
  const start = { number: 0, timestamp, difficulty: DIFFICULTY[engine.kind] }
  const rules = rulesAt(config, start)
  const header = {
    ...BLANK_HEADER,
    ...start,
    gasLimit,
    extraData: engine.kind === 'clique' ? cliqueExtraData(signers.toSorted(Buffer.compare)) : EMPTY_BYTES,
    baseFeePerGas: rules.baseFee ? INITIAL_BASE_FEE : undefined,
    withdrawalsRoot: rules.withdrawals ? EMPTY_TRIE_ROOT : undefined,
    blobGasUsed: rules.blobs && 0n,
    excessBlobGas: rules.blobs && 0n,
    parentBeaconBlockRoot: rules.beaconRoot ? ZERO_HASH : undefined,
    requestsHash: rules.requests ? EMPTY_REQUESTS_HASH : undefined,
  }
  // A Clique chain that reaches Cancun later does without them, as an upgraded network must.
  const needsSystemContracts =
    rules.beaconRoot || (config.forkTimes.cancun !== undefined && config.terminalTotalDifficulty !== undefined)
  const contracts = needsSystemContracts ? systemContracts() : []
  return { config, header, alloc: [...contracts, ...options.alloc] }
}
