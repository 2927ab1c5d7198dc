// Reads when each fork starts from the `config` of a genesis file.
import {
  BLOCK_FORKS,
  type BlockFork,
  type ChainConfig,
  FEATURE_FORKS,
  TIME_FORKS,
  type TimeFork,
} from './chain-config.ts'
import type { JsonField } from './json-field.ts'
import { type Dialect, FOREIGN_KEYS } from './other-clients.ts'

type Schedule = Pick<ChainConfig, 'forkBlocks' | 'forkTimes'>

interface Step {
  readonly fork: BlockFork | TimeFork
  readonly unit: 'Block' | 'Time'
  /** Its name in a genesis file. */
  readonly key: string
}

const STEPS: readonly Step[] = [
  ...BLOCK_FORKS.map((fork) => ({ fork, unit: 'Block', key: `${fork}Block` }) as const),
  ...TIME_FORKS.map((fork) => ({ fork, unit: 'Time', key: `${fork}Time` }) as const),
]

/** Forks that a chain may leave out and still go on to later ones. */
const SKIPPABLE = /^(daoFork|.*Glacier|mergeNetsplit|bpo\d)$/

const BESU_PETERSBURG_KEY = 'constantinopleFixBlock'

/** Names that earlier clients had for a fork. Today's pass over them, so today's name wins. */
const FORMER_KEYS: Partial<Record<Step['fork'], readonly string[]>> = {
  london: ['eip1559Block'],
  mergeNetsplit: ['mergeForkBlock', 'preMergeForkBlock', 'parisBlock'],
}

export const FORK_KEYS: readonly string[] = [
  ...STEPS.map((step) => step.key),
  ...FEATURE_FORKS.map((fork) => `${fork}Block`),
  BESU_PETERSBURG_KEY,
  ...Object.values(FORMER_KEYS).flat(),
  'frontierBlock',
]

/** Whether a key of `config` schedules a fork that Keelson lacks. */
export function isUnknownForkKey(key: string): boolean {
  const folded = key.trim().toLowerCase()
  const isKnown = [...FORK_KEYS, ...FOREIGN_KEYS].some((name) => name.toLowerCase() === folded)
  return /(block|time|timestamp)$/.test(folded) && !isKnown
}

type Starts = Map<Step['fork'], bigint>

function readStarts(config: JsonField): Starts {
  const starts: Starts = new Map()
  for (const { fork, unit, key } of STEPS) {
    const field =
      fork === 'petersburg'
        ? config.eitherNumber(key, BESU_PETERSBURG_KEY)
        : (config.optional(key) ?? config.optional(...(FORMER_KEYS[fork] ?? [])))
    if (field) starts.set(fork, field.uint(unit === 'Block' ? 53 : 64))
  }
  return starts
}

function settlePetersburg(config: JsonField, starts: Starts, dialect: Dialect): void {
  const constantinople = starts.get('constantinople')
  if (constantinople === undefined || starts.has('petersburg')) return
  if (dialect === 'geth') starts.set('petersburg', constantinople)
  else {
    const remedy = 'give petersburgBlock, and put it far ahead if the network runs Besu without it'
    throw config.error(`ends at constantinopleBlock, which brings Petersburg in geth and not in Besu: ${remedy}`)
  }
}

/** In Besu a fork brings the earlier ones with it. A timed fork implies the numbered ones only if it starts at 0. */
function implyEarlierForks(starts: Starts): void {
  let later: { start: bigint; unit: Step['unit'] } | undefined
  for (const { fork, unit } of STEPS.toReversed()) {
    if (SKIPPABLE.test(fork)) continue
    const start = starts.get(fork) ?? (later?.unit === unit || later?.start === 0n ? later.start : undefined)
    if (start === undefined) continue
    starts.set(fork, start)
    later = { start, unit }
  }
}

function checkOrder(config: JsonField, starts: Starts): void {
  let previous: Step | undefined
  for (const step of STEPS) {
    const start = starts.get(step.fork)
    if (previous && start !== undefined) {
      const before = starts.get(previous.fork)
      if (before === undefined) throw config.error(`sets ${step.key} but not ${previous.key}, which must come first`)
      if (previous.unit === step.unit && before > start) {
        throw config.error(`puts ${step.key} (${start}) before ${previous.key} (${before}), which must come first`)
      }
    }
    if (start !== undefined || !SKIPPABLE.test(step.fork)) previous = step
  }
}

/** Features build on replay protection and on receipts with a status, so none may come before Byzantium. */
function readFeatures(config: JsonField, starts: Starts): [string, number][] {
  const byzantium = starts.get('byzantium')
  return FEATURE_FORKS.flatMap<[string, number]>((fork) => {
    const field = config.optional(`${fork}Block`)
    if (!field) return []
    const start = field.uint(53)
    if (byzantium === undefined || byzantium > start) throw field.error('needs byzantiumBlock, which must come first')
    return [[fork, Number(start)]]
  })
}

export function readForkSchedule(config: JsonField, dialect: Dialect): Schedule {
  const frontier = config.optional('frontierBlock')
  if (frontier?.count()) throw frontier.error('must be 0')
  const starts = readStarts(config)
  if (dialect === 'besu') implyEarlierForks(starts)
  settlePetersburg(config, starts, dialect)
  checkOrder(config, starts)
  const scheduled = (forks: readonly Step['fork'][]): Step['fork'][] => forks.filter((fork) => starts.has(fork))
  return {
    forkBlocks: Object.fromEntries([
      ...scheduled(BLOCK_FORKS).map((fork) => [fork, Number(starts.get(fork))]),
      ...readFeatures(config, starts),
    ]),
    forkTimes: Object.fromEntries(scheduled(TIME_FORKS).map((fork) => [fork, starts.get(fork)])),
  }
}
