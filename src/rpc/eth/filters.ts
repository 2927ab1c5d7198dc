// Filters that a client polls. One on the chain holds only the block that it has reached, so blocks cost it nothing.

import { type Hash, toHex } from '../../primitives/bytes.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { NO_ROOM } from '../admission.ts'
import { limitExceeded, serverError } from '../errors.ts'
import type { JsonText } from '../json-text.ts'
import { asBoolean, asString, optional, readParams } from '../params.ts'
import type { RpcCall } from '../types.ts'
import type { Backend, ChainSource } from './backend.ts'
import { walkFrom } from './chain-steps.ts'
import { FilterChanges } from './filter-changes.ts'
import { requireKept } from './history.ts'
import { asLogCriteria, asWatchCriteria, type LogCriteria, termAllowance } from './log-filter.ts'
import { type ChainStep, coversBlock, getLogs, logsOfStep } from './logs.ts'
import { findTransactionJson } from './transactions.ts'

/** For the whole node: HTTP has no connection to count them against. */
export const MAX_FILTERS = 1024
/** geth's figure. */
export const FILTER_LIFETIME_MS = 5 * MINUTE_MS
/** What is left over comes with the next poll. */
const MAX_BLOCKS_PER_POLL = 1024
/** Past this, the oldest are lost. */
const MAX_UNREAD_TRANSACTIONS = 4096
const FILTER_ID_BYTES = 16

interface Filter {
  readonly criteria?: LogCriteria
  changes(call: RpcCall): Promise<JsonText>
  close?: (() => void) | undefined
}

/** What a block adds to a poll: the JSON text of some items, between commas. */
interface Items {
  readonly text: string
  readonly count: number
}

const NO_ITEMS: Items = { text: '', count: 0 }

/**
 * A poll that fails leaves the filter where it was, and polls take turns so that none repeats another. A filter that
 * `mindsGaps` fails once to say which blocks it can never have, and then goes on after them.
 */
function chainChanges(
  source: ChainSource,
  { maxItems, mindsGaps }: { maxItems: number; mindsGaps: boolean },
  describe: (step: ChainStep, call: RpcCall) => Promise<Items>,
) {
  let position = source.head()
  let turn: Promise<unknown> = Promise.resolve()
  async function poll(call: RpcCall, changes: FilterChanges): Promise<void> {
    const { steps, reached, hasGap } = await walkFrom(source, position, MAX_BLOCKS_PER_POLL)
    if (hasGap && mindsGaps) {
      const message = `the head leapt ahead, and this filter missed blocks ${position.number + 1} to ${reached.number}`
      position = reached
      throw serverError(`${message}: ask eth_getLogs for them`)
    }
    let items = 0
    let given: ChainStep['header'] | undefined
    for (const step of steps) {
      const { text, count } = await describe(step, call)
      const hasRoom = changes.add(text)
      // A poll can end only after a block that joined the chain.
      if (hasRoom && !step.removed) given = step.header
      items += count
      if (hasRoom && (step.removed || items < maxItems)) continue
      if (!given) throw NO_ROOM
      position = given
      return
    }
    position = reached
  }
  return (call: RpcCall): Promise<JsonText> => {
    const next = () => FilterChanges.gather(call, (changes) => poll(call, changes))
    const result = turn.then(next)
    // The filter must not keep its last reply.
    turn = result.then(
      () => {},
      () => {},
    )
    return result
  }
}

function logFilter({ source, logLimits }: Backend, criteria: LogCriteria): Filter {
  async function describe(step: ChainStep, call: RpcCall): Promise<Items> {
    if (criteria.blockHash || !coversBlock(criteria, step.header.number)) return NO_ITEMS
    const text = (await logsOfStep(source, step, criteria, call)).slice(1, -1)
    return { text, count: text.split('"logIndex"').length - 1 }
  }
  return { criteria, changes: chainChanges(source, { maxItems: logLimits.maxLogs, mindsGaps: true }, describe) }
}

function blockFilter({ source }: Backend): Filter {
  const describe = async ({ header, removed }: ChainStep) =>
    removed ? NO_ITEMS : { text: `"${toHex(header.hash)}"`, count: 1 }
  return { changes: chainChanges(source, { maxItems: MAX_BLOCKS_PER_POLL, mindsGaps: false }, describe) }
}

function pendingFilter(backend: Backend, full: boolean): Filter {
  const unread: Hash[] = []
  const close = backend.pool()?.announceable.subscribe((batch) => {
    for (const { hash } of batch) unread.push(hash)
    unread.splice(0, unread.length - MAX_UNREAD_TRANSACTIONS)
  })
  const changes = (call: RpcCall): Promise<JsonText> =>
    FilterChanges.gather(call, async (gathered) => {
      const hashes = unread.splice(0)
      let given = 0
      try {
        for (const hash of hashes) {
          const item = full ? await findTransactionJson(backend, hash) : toHex(hash)
          if (item && !gathered.add(JSON.stringify(item))) break
          given++
        }
      } catch (error) {
        given = 0
        throw error
      } finally {
        unread.unshift(...hashes.slice(given))
      }
    })
  return { changes, close }
}

/** Returns what ends them all. */
export function addFilterMethods(backend: Backend): () => void {
  const { rpc, env, tasks } = backend
  const filters = new Map<string, Filter & { usedMs: number }>()

  const takeTerms = termAllowance()

  function install(create: () => Filter): string {
    if (filters.size >= MAX_FILTERS) throw limitExceeded(`too many filters: the limit is ${MAX_FILTERS}`)
    const bytes = env.random.bytes(FILTER_ID_BYTES)
    // An ID is a quantity, so it may not start with a zero.
    bytes.writeUInt8(bytes.readUInt8() | 0x80)
    filters.set(toHex(bytes), { ...create(), usedMs: env.clock.monotonic() })
    return toHex(bytes)
  }

  function uninstall(id: string): boolean {
    filters.get(id)?.close?.()
    return filters.delete(id)
  }

  function use(params: readonly unknown[]): Filter {
    const filter = filters.get(readParams(params, asString)[0].toLowerCase())
    if (!filter) throw serverError('filter not found')
    filter.usedMs = env.clock.monotonic()
    return filter
  }

  tasks.every('expire filters', MINUTE_MS, () => {
    for (const [id, { usedMs }] of filters) if (env.clock.monotonic() - usedMs > FILTER_LIFETIME_MS) uninstall(id)
  })
  rpc.add('eth_getLogs', (params, call) => getLogs(backend, ...readParams(params, asLogCriteria), call))
  rpc.add('eth_newFilter', (params) => {
    const [criteria] = readParams(params, asWatchCriteria)
    requireKept(backend.source, criteria.fromBlock)
    return install(() => ({ ...logFilter(backend, criteria), close: takeTerms(criteria) }))
  })
  rpc.add('eth_newBlockFilter', () => install(() => blockFilter(backend)))
  rpc.add('eth_newPendingTransactionFilter', (params) =>
    install(() => pendingFilter(backend, ...readParams(params, optional(asBoolean, false)))),
  )
  rpc.add('eth_uninstallFilter', (params) => uninstall(readParams(params, asString)[0].toLowerCase()))
  rpc.add('eth_getFilterChanges', (params, call) => use(params).changes(call))
  rpc.add('eth_getFilterLogs', (params, call) => {
    const { criteria } = use(params)
    if (!criteria) throw serverError('filter not found')
    return getLogs(backend, criteria, call)
  })
  return () => [...filters.keys()].forEach(uninstall)
}
