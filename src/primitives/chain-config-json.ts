// The `config` object of a genesis file, in geth's names.
import { toHex, ZERO_ADDRESS } from './bytes.ts'
import {
  type BlobParameters,
  type ChainConfig,
  DEFAULT_CLIQUE_EPOCH,
  REQUEST_CONTRACTS,
  type RequestContract,
  STANDARD_REQUEST_CONTRACTS,
  TIME_FORKS,
  type TimeFork,
} from './chain-config.ts'
import { jsonInteger } from './exact-json.ts'
import { FORK_KEYS, isUnknownForkKey, readForkSchedule } from './fork-schedule.ts'
import { JsonField } from './json-field.ts'
import { type Dialect, dialectOf, FOREIGN_KEYS, refuseForeignRules } from './other-clients.ts'

const KEYS = [
  'chainId',
  'clique',
  'daoForkSupport',
  'terminalTotalDifficulty',
  'terminalTotalDifficultyPassed',
  'blobSchedule',
  'depositContractAddress',
  ...REQUEST_CONTRACTS,
  ...FORK_KEYS,
  ...FOREIGN_KEYS,
]
const CLIQUE_KEYS = ['period', 'epoch', 'blockPeriodSeconds', 'epochLength', 'createEmptyBlocks']
/** Besu's, for a file that gives none. geth's is zero. */
const BESU_CLIQUE_PERIOD_SECONDS = 15

function readEngine(config: JsonField, dialect: Dialect): ChainConfig['engine'] {
  const clique = config.optional('clique')
  if (!clique) return { kind: 'ethash' }
  const skipsEmptyBlocks = clique.optional('createEmptyBlocks')?.boolean() === false
  const usualPeriod = dialect === 'besu' ? BESU_CLIQUE_PERIOD_SECONDS : 0
  return {
    kind: 'clique',
    period: clique.eitherNumber('period', 'blockPeriodSeconds')?.count() ?? usualPeriod,
    epoch: clique.eitherNumber('epoch', 'epochLength')?.count() || DEFAULT_CLIQUE_EPOCH,
    ...(skipsEmptyBlocks && { skipsEmptyBlocks }),
  }
}

function readMovedContracts(config: JsonField): Pick<ChainConfig, RequestContract> {
  const moved = REQUEST_CONTRACTS.flatMap((key) => {
    const address = config.optional(key)?.bytes(20)
    return address && !address.equals(STANDARD_REQUEST_CONTRACTS[key]) ? [[key, address]] : []
  })
  return Object.fromEntries(moved)
}

function readBlobParameters(entry: JsonField): BlobParameters {
  const target = entry.field('target').count()
  const max = entry.field('max').count()
  const baseFeeUpdateFraction = entry.field('baseFeeUpdateFraction').uint(64)
  if (target > max) throw entry.error('has a target above its max')
  if (baseFeeUpdateFraction === 0n) throw entry.error('has a baseFeeUpdateFraction of zero')
  return { target, max, baseFeeUpdateFraction }
}

function readBlobSchedule(config: JsonField, forkTimes: ChainConfig['forkTimes']): ChainConfig['blobSchedule'] {
  const schedule: Partial<Record<TimeFork, BlobParameters>> = {}
  for (const fork of TIME_FORKS.filter((name) => name !== 'shanghai')) {
    const entry = config.optional('blobSchedule')?.optional(fork)
    if (entry) schedule[fork] = readBlobParameters(entry)
    else if (fork.startsWith('bpo') && fork in forkTimes) {
      throw config.error(`sets ${fork}Time but not blobSchedule.${fork}, which says what that fork changes`)
    }
  }
  return schedule
}

const unknownForks = (config: JsonField): [string, JsonField][] =>
  config.entries().filter(([key]) => isUnknownForkKey(key))

function readKnownSettings(config: JsonField): ChainConfig {
  refuseForeignRules(config)
  const dialect = dialectOf(config)
  const schedule = readForkSchedule(config, dialect)
  const terminalTotalDifficulty = config.optional('terminalTotalDifficulty')?.uint(256)
  const passed = config.optional('terminalTotalDifficultyPassed')?.boolean() ?? false
  return {
    chainId: config.field('chainId').uint(256),
    engine: readEngine(config, dialect),
    ...schedule,
    // Besu has no such key: it takes the fork, unless that is at block 0.
    daoForkSupport:
      config.optional('daoForkSupport')?.boolean() ?? (dialect === 'besu' && !!schedule.forkBlocks.daoFork),
    terminalTotalDifficulty,
    terminalTotalDifficultyPassed: passed && terminalTotalDifficulty !== undefined,
    blobSchedule: readBlobSchedule(config, schedule.forkTimes),
    depositContractAddress: config.optional('depositContractAddress')?.bytes(20) ?? ZERO_ADDRESS,
    ...readMovedContracts(config),
  }
}

/** Reads a config that a user wrote, and refuses a chain that Keelson could not follow. */
export function readChainConfig(config: JsonField): ChainConfig {
  config.refuseSlips(KEYS)
  config.optional('clique')?.refuseSlips(CLIQUE_KEYS)
  const settings = readKnownSettings(config)
  const unknown = unknownForks(config)[0]?.[1]
  if (unknown) throw unknown.error('schedules a fork that Keelson lacks: check its spelling, or remove it')
  const { engine, forkTimes, terminalTotalDifficulty } = settings
  if (engine.kind === 'ethash' && forkTimes.shanghai !== undefined && terminalTotalDifficulty === undefined) {
    throw config.error('sets shanghaiTime, which Ethash cannot reach: add terminalTotalDifficulty or clique')
  }
  return settings
}

/** The inverse of `chainConfigToJson`. Unlike a genesis file, it may name an unsupported fork. */
export function chainConfigFromJson(json: unknown): ChainConfig {
  const config = new JsonField(json, 'config')
  const settings = readKnownSettings(config)
  const [key, start] = unknownForks(config)[0] ?? []
  if (!key || !start) return settings
  const name = key.charAt(0).toUpperCase() + key.slice(1).replace(/Time$/, '')
  return { ...settings, unsupportedFork: { name, time: start.uint(64) } }
}

function engineToJson(engine: ChainConfig['engine']): Record<string, unknown> {
  if (engine.kind === 'ethash') return { ethash: {} }
  const { period, epoch, skipsEmptyBlocks } = engine
  return { clique: { period, epoch, ...(skipsEmptyBlocks && { createemptyblocks: false }) } }
}

/** Write it with `toExactJson`, since it may hold bigints. */
export function chainConfigToJson(config: ChainConfig): Record<string, unknown> {
  const { terminalTotalDifficulty, unsupportedFork } = config
  const json: Record<string, unknown> = { chainId: jsonInteger(config.chainId) }
  for (const [fork, number] of Object.entries(config.forkBlocks)) json[`${fork}Block`] = number
  if (config.daoForkSupport) json.daoForkSupport = true
  for (const [fork, time] of Object.entries(config.forkTimes)) json[`${fork}Time`] = jsonInteger(time)
  if (unsupportedFork) json[`${unsupportedFork.name.toLowerCase()}Time`] = jsonInteger(unsupportedFork.time)
  if (terminalTotalDifficulty !== undefined) json.terminalTotalDifficulty = jsonInteger(terminalTotalDifficulty)
  if (config.terminalTotalDifficultyPassed) json.terminalTotalDifficultyPassed = true
  json.depositContractAddress = toHex(config.depositContractAddress)
  for (const key of REQUEST_CONTRACTS) {
    const address = config[key]
    if (!address) continue
    json[key] = toHex(address)
    // The key marks the file as Besu's, where the default is the other side.
    if (config.forkBlocks.daoFork) json.daoForkSupport = config.daoForkSupport
  }
  const blobEntries = Object.entries(config.blobSchedule).map(([fork, blobs]) => [
    fork,
    { ...blobs, baseFeeUpdateFraction: jsonInteger(blobs.baseFeeUpdateFraction) },
  ])
  if (blobEntries.length > 0) json.blobSchedule = Object.fromEntries(blobEntries)
  return { ...json, ...engineToJson(config.engine) }
}
