// What Besu, GoQuorum and other clients read from the `config` of a genesis file, beyond geth's keys.
import { KeelsonError } from '../runtime/errors.ts'
import type { JsonField } from './json-field.ts'

/** The two read a few of the same keys in different ways. */
export type Dialect = 'geth' | 'besu'

const FOREIGN_ENGINES = {
  ibft: 'IBFT',
  ibft2: 'IBFT 2.0',
  istanbul: 'Istanbul BFT (IBFT)',
  qbft: 'QBFT',
  aura: 'Aura',
  parlia: 'Parlia',
  bor: 'Bor',
  XDPoS: 'XDPoS',
  optimism: 'OP Stack',
}

type IsHarmless = (setting: JsonField) => boolean

const isNeverHarmless: IsHarmless = () => false
const isOff: IsHarmless = (setting) => !setting.boolean()
const isOneOf =
  (...values: number[]): IsHarmless =>
  (setting) =>
    values.includes(setting.count())

/** GoQuorum counts in KiB, and takes zero for Ethereum's limit. */
const isUsualCodeSize = isOneOf(0, 24)

/** A limit on the size of transactions is for the pool alone. */
const isHarmlessTransition: IsHarmless = (transition) =>
  transition
    .entries()
    .every(([key, value]) =>
      /^contractSizeLimit$/i.test(key) ? isUsualCodeSize(value) : /^(block|transactionSizeLimit)$/i.test(key),
    )

/** Settings that change which blocks are valid or who may join, each with the test of a value that changes nothing. */
const FOREIGN_RULES: Readonly<Record<string, IsHarmless>> = {
  // geth
  enableVerkleAtGenesis: isOff,
  enableUBTAtGenesis: isOff,
  // Besu
  zeroBaseFee: isOff,
  fixedBaseFee: isOff,
  contractSizeLimit: isOneOf(24_576),
  evmStackSize: isOneOf(1024),
  ecCurve: (curve) => curve.text().toLowerCase() === 'secp256k1',
  // GoQuorum has one list, and Besu a list for each engine.
  transitions: (all) =>
    Array.isArray(all.value)
      ? all.items().every(isHarmlessTransition)
      : all.entries().every(([, list]) => list.items().length === 0),
  // GoQuorum
  isQuorum: isOff,
  isMPS: isOff,
  maxCodeSize: isUsualCodeSize,
  maxCodeSizeConfig: (list) => list.items().every((step) => step.field('size').count() === 24),
  maxCodeSizeChangeBlock: isOneOf(0),
  enableGasPriceBlock: isOneOf(0),
  qip714Block: isNeverHarmless,
  privacyEnhancementsBlock: isNeverHarmless,
  privacyPrecompileBlock: isNeverHarmless,
}

/** Settings that have no say in which blocks are valid, each with what a user may have expected of it. */
const IGNORED_SETTINGS = {
  discovery: 'give --bootnodes or --discovery.dns',
  checkpoint: 'the chain is verified from its genesis',
  terminalBlockNumber: 'terminalTotalDifficulty alone places the merge',
  terminalBlockHash: 'terminalTotalDifficulty alone places the merge',
  txnSizeLimit: "the pool has its own limit, and the chain follows Ethereum's rules, not GoQuorum's",
}

export const FOREIGN_KEYS: readonly string[] = [...Object.keys(FOREIGN_RULES), ...Object.keys(IGNORED_SETTINGS)]

const BESU_ONLY_KEYS = [
  'constantinopleFixBlock',
  'eip1559Block',
  'parisBlock',
  'preMergeForkBlock',
  'withdrawalRequestContractAddress',
  'consolidationRequestContractAddress',
  'contractSizeLimit',
  'evmStackSize',
  'ecCurve',
  'zeroBaseFee',
  'fixedBaseFee',
  'discovery',
  'checkpoint',
]

/** Every geth that knows one of these also insists on all the forks before it. */
const LATE_FORK_KEYS = ['berlinBlock', 'londonBlock', 'shanghaiTime', 'cancunTime', 'pragueTime', 'osakaTime']

export function dialectOf(config: JsonField): Dialect {
  const mark =
    config.optional(...BESU_ONLY_KEYS) ??
    config.optional('clique')?.optional('blockPeriodSeconds', 'epochLength') ??
    (config.optional('homesteadBlock') ? undefined : config.optional(...LATE_FORK_KEYS))
  return mark ? 'besu' : 'geth'
}

/** Names every setting that asks for a chain that Keelson could not follow. */
export function refuseForeignRules(config: JsonField): void {
  const engines = Object.entries(FOREIGN_ENGINES).map(([key, name]) =>
    config.optional(key)?.error(`asks for ${name}, but Keelson has only Ethash, Clique and proof of stake`),
  )
  const rules = Object.entries(FOREIGN_RULES).map(([key, isHarmless]) => {
    const setting = config.optional(key)
    return setting && !isHarmless(setting) ? setting : undefined
  })
  const changes = [...rules, config.optional('ethash')?.optional('fixedDifficulty')].map((setting) =>
    setting?.error('changes the rules in a way that Keelson does not support'),
  )
  const faults = [...engines, ...changes].flatMap((error) => error?.message ?? [])
  if (faults.length > 0) throw new KeelsonError('BAD_FIELD', faults.join('; '))
}

/** The settings that are passed over although they mean something to another client. */
export function ignoredSettings(config: JsonField): string[] {
  return Object.entries(IGNORED_SETTINGS).flatMap(([key, advice]) => {
    const setting = config.optional(key)
    return setting ? [`${setting.path}: ${advice}`] : []
  })
}
