import type { LogTerms } from '../../chain/types.ts'
import { type Bytes, fromHex, type Hash, type Hex, toHex } from '../../primitives/bytes.ts'
import { gathered } from '../../runtime/checkpoint.ts'
import { MiB } from '../../runtime/units.ts'
import { limitExceeded } from '../errors.ts'
import type { LogJson } from '../json/receipt.ts'
import {
  asAddress,
  asBlockNumber,
  asHash,
  BadValue,
  invalidParams,
  listOf,
  objectOf,
  optional,
  type Parser,
} from '../params.ts'

/** geth's limits. */
const MAX_TOPICS = 4
const MAX_ALTERNATIVES = 1000
/** Logs can be large, so their count alone does not bound a reply. */
export const MAX_RESULT_BYTES = 64 * MiB
/** About 40 MB. Each filter may name 5,000, so their number alone does not bound their memory. */
const MAX_WATCHED_TERMS = 250_000

/** An empty set matches anything. */
export interface LogFilter {
  readonly address: ReadonlySet<Hex>
  readonly topics: readonly ReadonlySet<Hex>[]
}

export interface LogQuery {
  readonly filter: LogFilter
  /** A range of the canonical chain, or one block on any branch. */
  readonly blocks: { readonly first: number; readonly last: number } | { readonly hash: Hash }
  readonly maxLogs: number
}

export const EVERY_LOG: LogFilter = { address: new Set(), topics: [] }

/** One value, or a list of them. An item that is read as undefined stands for any. */
function anyOf(parse: Parser<Bytes | undefined>): Parser<ReadonlySet<Hex>> {
  const asMany = listOf(parse, MAX_ALTERNATIVES)
  return (value) => {
    const items = Array.isArray(value) ? asMany(value) : [optional(parse)(value)]
    return new Set(items.every((item) => item !== undefined) ? items.map(toHex) : [])
  }
}

const asFields = objectOf({
  fromBlock: optional(asBlockNumber),
  toBlock: optional(asBlockNumber),
  blockHash: optional(asHash),
  address: anyOf(asAddress),
  topics: optional(listOf(anyOf(optional(asHash)), MAX_TOPICS), []),
})

export type LogCriteria = ReturnType<typeof asFields>

export function asLogCriteria(value: unknown): LogCriteria {
  const criteria = asFields(value)
  if (criteria.blockHash && (criteria.fromBlock ?? criteria.toBlock) !== undefined) {
    throw new BadValue('cannot specify both BlockHash and FromBlock/ToBlock, choose one or the other')
  }
  return criteria
}

/** For a filter or a subscription, which is given each block as it becomes the head. */
export function asWatchCriteria(value: unknown): LogCriteria {
  const criteria = asLogCriteria(value)
  const { fromBlock, toBlock } = criteria
  if (toBlock === 'safe' || toBlock === 'finalized') {
    throw new BadValue(`toBlock: invalid block range params: only eth_getLogs can stop at "${toBlock}"`)
  }
  const last = toBlock === 'earliest' ? 0 : toBlock
  if (typeof fromBlock === 'number' && typeof last === 'number' && fromBlock > last) {
    throw invalidParams('invalid block range params')
  }
  return { ...criteria, toBlock: last }
}

/** Counts the addresses and topics of filters that last. Each call takes a filter's, and gives what returns them. */
export function termAllowance(): (filter: LogFilter) => () => void {
  let taken = 0
  return ({ address, topics }) => {
    const terms = topics.reduce((sum, { size }) => sum + size, address.size)
    if (taken + terms > MAX_WATCHED_TERMS) {
      throw limitExceeded(`too many addresses and topics are being watched: the limit is ${MAX_WATCHED_TERMS}`)
    }
    taken += terms
    return () => {
      taken -= terms
    }
  }
}

const allows = (wanted: ReadonlySet<Hex>, value: Hex | undefined): boolean =>
  value !== undefined && (wanted.size === 0 || wanted.has(value))

export function matchesLog({ address, topics }: LogFilter, log: Pick<LogJson, 'address' | 'topics'>): boolean {
  return allows(address, log.address) && topics.every((wanted, position) => allows(wanted, log.topics[position]))
}

export function bloomTerms({ address, topics }: LogFilter): LogTerms {
  return [address, ...topics].map((wanted) => [...wanted].map(fromHex))
}

/** A log that is written out already, with what a filter looks at. */
export interface WrittenLog extends Pick<LogJson, 'address' | 'topics'> {
  readonly text: string
}

export function writeLog(log: LogJson): WrittenLog {
  return { address: log.address, topics: log.topics, text: JSON.stringify(log) }
}

/** The JSON text of the logs that match, from the logs of each candidate block. */
export function collectLogs({ filter, maxLogs }: LogQuery, blocks: Iterable<readonly WrittenLog[]>): string {
  const texts: string[] = []
  let size = 0
  for (const logs of blocks) {
    for (const log of logs) {
      if (!matchesLog(filter, log)) continue
      texts.push(log.text)
      size += log.text.length
      gathered(log.text.length)
    }
    if (texts.length > maxLogs) {
      throw limitExceeded(`query returned more than ${maxLogs} results (--rpc.loglimit): ask for fewer blocks`)
    }
    if (size > MAX_RESULT_BYTES) {
      throw limitExceeded(`query returned more than ${MAX_RESULT_BYTES} bytes: ask for fewer blocks`)
    }
  }
  return `[${texts.join(',')}]`
}
