// The `config` object of a genesis file, in geth's names.
import { toHex, ZERO_ADDRESS } from './bytes.ts'
import {
  type BlobParameters,
  type ChainConfig,
  DEFAULT_CLIQUE_EPOCH,
  TIME_FORKS,
  type TimeFork,
} from './chain-config.ts'
import { jsonInteger } from './exact-json.ts'
import { BESU_PETERSBURG_KEY, FORK_KEYS, isUnknownForkKey, readForkSchedule } from './fork-schedule.ts'
import { JsonField } from './json-field.ts'

const KEYS = [
  'chainId',
  'clique',
  'daoForkSupport',
  'terminalTotalDifficulty',
  'terminalTotalDifficultyPassed',
  'blobSchedule',
  'depositContractAddress',
  ...FORK_KEYS,
]
const CLIQUE_KEYS = ['period', 'epoch', 'blockPeriodSeconds', 'epochLength', 'createEmptyBlocks']

const FOREIGN_ENGINES = {
  ibft: 'IBFT',
  ibft2: 'IBFT 2.0',
  istanbul: 'Istanbul BFT (IBFT)',
  qbft: 'QBFT',
  aura: 'Aura',
  parlia: 'Parlia',
  bor: 'Bor',
  optimism: 'OP Stack',
}

/** Other clients' settings that change which blocks are valid, each with the value that changes nothing. */
const FOREIGN_SETTINGS = {
  zeroBaseFee: 'false',
  fixedBaseFee: 'false',
  contractSizeLimit: '24576',
  evmStackSize: '1024',
  ecCurve: 'secp256k1',
  isQuorum: 'false',
  enableVerkleAtGenesis: 'false',
  enableUBTAtGenesis: 'false',
}

function refuseForeignRules(config: JsonField): void {
  for (const [key, name] of Object.entries(FOREIGN_ENGINES)) {
    const field = config.optional(key)
    if (field) throw field.error(`asks for ${name}, but Keelson has only Ethash, Clique and proof of stake`)
  }
  const changed = Object.entries(FOREIGN_SETTINGS).flatMap(([key, harmless]) => {
    const field = config.optional(key)
    return field && String(field.value).trim().toLowerCase() !== harmless ? [field] : []
  })
  const foreign =
    changed[0] ??
    config.optional('ethash')?.optional('fixedDifficulty') ??
    config.optional('transitions')?.entries()[0]?.[1]
  if (foreign) throw foreign.error('changes the rules in a way that Keelson does not support')
}

function readEngine(config: JsonField): ChainConfig['engine'] {
  const clique = config.optional('clique')
  if (!clique) return { kind: 'ethash' }
  const skipsEmptyBlocks = clique.optional('createEmptyBlocks')?.boolean() === false
  return {
    kind: 'clique',
    period: clique.optional('period', 'blockPeriodSeconds')?.count() ?? 0,
    epoch: clique.optional('epoch', 'epochLength')?.count() || DEFAULT_CLIQUE_EPOCH,
    ...(skipsEmptyBlocks && { skipsEmptyBlocks }),
  }
}

function dialectOf(config: JsonField): 'geth' | 'besu' {
  const mark =
    config.optional('clique')?.optional('blockPeriodSeconds', 'epochLength') ?? config.optional(BESU_PETERSBURG_KEY)
  return mark ? 'besu' : 'geth'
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
  const schedule = readForkSchedule(config, dialectOf(config))
  const terminalTotalDifficulty = config.optional('terminalTotalDifficulty')?.uint(256)
  const passed = config.optional('terminalTotalDifficultyPassed')?.boolean() ?? false
  return {
    chainId: config.field('chainId').uint(256),
    engine: readEngine(config),
    ...schedule,
    daoForkSupport: config.optional('daoForkSupport')?.boolean() ?? false,
    terminalTotalDifficulty,
    terminalTotalDifficultyPassed: passed && terminalTotalDifficulty !== undefined,
    blobSchedule: readBlobSchedule(config, schedule.forkTimes),
    depositContractAddress: config.optional('depositContractAddress')?.bytes(20) ?? ZERO_ADDRESS,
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
  const blobEntries = Object.entries(config.blobSchedule).map(([fork, blobs]) => [
    fork,
    { ...blobs, baseFeeUpdateFraction: jsonInteger(blobs.baseFeeUpdateFraction) },
  ])
  if (blobEntries.length > 0) json.blobSchedule = Object.fromEntries(blobEntries)
  return { ...json, ...engineToJson(config.engine) }
}
