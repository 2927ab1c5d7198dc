// What the blockchain, state and transaction tests share: names of forks, and accounts.
import { type Bytes, fromBigInt, fromHex, toHex } from '../../src/primitives/bytes.ts'
import {
  BLOCK_FORKS,
  type BlobParameters,
  type BlockFork,
  type ChainConfig,
  TIME_FORKS,
  type TimeFork,
} from '../../src/primitives/chain-config.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { presetInfo } from '../../src/primitives/presets.ts'
import type { Fork } from '../../src/primitives/rules.ts'

export type FixtureAccounts = Record<
  string,
  { balance: string; nonce: string; code: string; storage: Record<string, string> }
>

export interface FixtureConfig {
  readonly chainid?: string
  readonly blobSchedule?: Record<string, { target: string; max: string; baseFeeUpdateFraction: string }>
}

const FORKS: readonly Fork[] = ['frontier', ...BLOCK_FORKS, 'paris', ...TIME_FORKS]
const OTHER_NAMES: Record<string, Fork> = { constantinoplefix: 'petersburg', dao: 'daoFork' }
const MAINNET = presetInfo('mainnet').config
/** Where the tests put Petersburg, to keep the SSTORE prices that it withdrew. */
const NEVER = 10_000_000

function positionOf(name: string): number {
  const wanted = (OTHER_NAMES[name.toLowerCase()] ?? name).toLowerCase()
  const position = FORKS.findIndex((fork) => fork.toLowerCase() === wanted)
  if (position < 0) throw new Error(`there is no fork named ${name}`)
  return position
}

function blobScheduleOf({ blobSchedule = {} }: FixtureConfig): Record<string, BlobParameters> {
  return Object.fromEntries(
    Object.entries(blobSchedule).map(([fork, { target, max, baseFeeUpdateFraction }]) => [
      fork.toLowerCase(),
      { target: Number(target), max: Number(max), baseFeeUpdateFraction: BigInt(baseFeeUpdateFraction) },
    ]),
  )
}

/** Reads names such as `Berlin`, `BerlinToLondonAt5`, `ParisToShanghaiAtTime15k` and `ArrowGlacierToParisAtDiffC0000`. */
function createConfig(network: string, settings: FixtureConfig): ChainConfig {
  const [, first = network, last = network, unit, when = '0'] = /^(.+)To(.+)At(Time|Diff)?(\w+)$/.exec(network) ?? []
  const change = unit === 'Diff' ? BigInt(`0x${when}`) : BigInt(when.replace('k', '000'))
  const forkBlocks: Partial<Record<BlockFork, number>> = { petersburg: NEVER }
  const forkTimes: Partial<Record<TimeFork, bigint>> = {}
  let terminalTotalDifficulty: bigint | undefined
  for (const [position, fork] of FORKS.slice(0, positionOf(last) + 1).entries()) {
    const start = position <= positionOf(first) ? 0n : change
    if (fork === 'paris') terminalTotalDifficulty = start
    else if (position > FORKS.indexOf('paris')) forkTimes[fork as TimeFork] = start
    else if (fork !== 'frontier' && (fork !== 'daoFork' || last === 'Dao'))
      forkBlocks[fork as BlockFork] = Number(start)
  }
  return {
    ...MAINNET,
    chainId: BigInt(settings.chainid ?? 1),
    forkBlocks,
    forkTimes,
    daoForkSupport: last === 'Dao',
    terminalTotalDifficulty,
    terminalTotalDifficultyPassed: terminalTotalDifficulty === 0n,
    blobSchedule: blobScheduleOf(settings),
  }
}

const configs = new Map<string, ChainConfig>()

export function configOf(network: string, settings: FixtureConfig = {}): ChainConfig {
  const key = network + JSON.stringify(settings)
  const config = configs.get(key) ?? createConfig(network, settings)
  configs.set(key, config)
  return config
}

const wordOfQuantity = (text: string): Bytes => fromBigInt(text === '0x' ? 0n : BigInt(text), 32)

export function accountsOf(accounts: FixtureAccounts): GenesisAccount[] {
  return Object.entries(accounts).map(([address, { balance, nonce, code, storage }]) => ({
    address: fromHex(address),
    balance: BigInt(balance),
    nonce: BigInt(nonce),
    code: fromHex(code),
    storage: Object.entries(storage).map(([slot, value]) => ({
      slot: wordOfQuantity(slot),
      value: wordOfQuantity(value),
    })),
  }))
}

/** Throws unless the two are equal. Expected bytes may be given as hex. */
export function expectSame(
  what: string,
  actual: Bytes | bigint | number | undefined,
  expected: Bytes | bigint | number | string,
): void {
  const wanted = typeof expected === 'string' ? fromHex(expected) : expected
  if (Buffer.isBuffer(actual) && Buffer.isBuffer(wanted) ? actual.equals(wanted) : actual === wanted) return
  const show = (value: typeof actual): string => (Buffer.isBuffer(value) ? toHex(value).slice(0, 140) : `${value}`)
  throw new Error(`${what} is ${show(actual)}, not ${show(wanted)}`)
}
