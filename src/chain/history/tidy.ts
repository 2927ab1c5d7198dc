// Brings the transaction index and the stored bodies to their limits, one bounded commit at a time.
import { asDamage } from '../../store/database.ts'
import { SEGMENT_BLOCKS } from '../../store/segments.ts'
import { defineJob } from '../jobs.ts'
import type { StoredChain } from '../reader.ts'
import { RECENT_STATES } from '../recent/flush-policy.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { stored } from '../stored/meta.ts'
import { transactionHashesOf } from '../stored/transaction-index.ts'
import { wantedOldestBlock, wantedOldestIndexed } from './limits.ts'

/** Keeps a step short when blocks are nearly empty, since a flush may be waiting. */
const MAX_INDEXED_BLOCKS = 8192
const MAX_EXPIRED_BLOCKS = 64 * SEGMENT_BLOCKS

/** Where the index or the bodies should start. */
interface Step {
  readonly kind: 'index' | 'expire'
  readonly oldest: number
}

/** A flush may take the tables back through any layer of the journal, and would then need its block's body. */
function lowestLayer({ recent }: StoredChain): number {
  const lower = (lowest: number, record: (typeof recent.records)[number]): number =>
    record.kind === 'block' && record.layer ? Math.min(lowest, record.layer.block.number) : lowest
  return recent.records.reduce(lower, recent.layers.root.block.number)
}

/** Undefined if there is nothing to do. A download is left to finish first. */
export function nextStep(chain: StoredChain): Step | undefined {
  const { blocks, meta, transactions } = chain.store
  if (chain.states.isStateless()) return undefined
  const [flushed, head, indexed] = [meta.get('head'), chain.head().number, transactions.oldest()]
  // It moves with each flush and not with each block, so that there are few commits.
  const reach = Math.min(head, flushed + RECENT_STATES)

  // An entry is found through its block's body, so it goes first.
  const wanted = wantedOldestBlock(meta, reach)
  const expired = Math.min(wanted, indexed, blocks.oldest() + MAX_EXPIRED_BLOCKS)
  const droppable = expired > blocks.oldest() ? Math.min(expired, lowestLayer(chain)) : 0
  if (droppable > Math.max(1, blocks.oldest())) return { kind: 'expire', oldest: droppable }

  const [trimTo, buildTo] = [Math.min(wantedOldestIndexed(meta, reach), flushed + 1), wantedOldestIndexed(meta, head)]
  if (trimTo > indexed) return { kind: 'index', oldest: trimTo }
  return buildTo < indexed ? { kind: 'index', oldest: buildTo } : undefined
}

function moveIndex({ blocks, transactions }: ChainStore, target: number, maxTransactions: number): void {
  const edits = transactions.writer()
  let oldest = transactions.oldest()
  const builds = target < oldest
  for (
    let count = 0, edited = 0;
    oldest !== target && count < MAX_INDEXED_BLOCKS && edited < maxTransactions;
    count++
  ) {
    const number = builds ? --oldest : oldest++
    const record = stored(blocks.canonicalRecord(number), `block ${number}`)
    stored(record.sealed('body'), `the body of block ${number}`)
    const hashes = transactionHashesOf(record)
    if (builds) edits.add(number, hashes)
    else edits.remove(hashes)
    edited += hashes.length
  }
  edits.flush()
  transactions.setOldest(oldest)
}

/** Takes one step, if there is one. It ends with the block that brings its transactions to the given number. */
export const tidyHistory = defineJob(import.meta.url, 'tidyHistory', (maxTransactions: number, context) => {
  const chain = context.chain as StoredChain
  const { store } = chain
  try {
    store.write(() => {
      const step = nextStep(chain)
      if (step?.kind === 'index') moveIndex(store, step.oldest, maxTransactions)
      if (step?.kind === 'expire') store.meta.set('oldestBlock', step.oldest)
    })
  } catch (error) {
    throw asDamage(error, 'a record')
  }
  store.blocks.dropExpired()
})
