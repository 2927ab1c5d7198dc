// Moves the oldest part of the journal into the tables and the segment files, in one commit.
import { type Key, keyOf } from '../../primitives/bytes.ts'
import { type BlockId, decodeHeader } from '../../primitives/header.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { type AccountChange, decodeChanges } from '../../state/changes.ts'
import { StateDiff } from '../../state/diff.ts'
import { EntryKind, forEachEntry } from '../../state/layer-codec.ts'
import { descendsFrom, type Layer } from '../../state/layer-tree.ts'
import type { HistoryWriter } from '../../state/state-history.ts'
import { asDamage } from '../../store/database.ts'
import { type BlockRecord, readPart } from '../stored/block-record.ts'
import { CanonicalMove } from '../stored/canonical-move.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { stored } from '../stored/meta.ts'
import { courseTo, type RecentChain } from './recent-chain.ts'
import type { FlushPlan, RecentRecord } from './records.ts'

/** Lets pruning catch up after the history is shortened, without one enormous commit. */
const MAX_EXTRA_PRUNED_BLOCKS = 1024

interface Merged {
  readonly diff: StateDiff
  /** The hashes of each block's transactions, by its layer's ID. */
  readonly transactions: Map<number, Key[]>
}

const changesOf = (record: BlockRecord): AccountChange[] =>
  decodeChanges(stored(readPart(record, 'changes'), `the undo record of block ${record.number}`))

/** The layers that lead to `top` as one diff, with the code of every other branch too. */
function mergeLayers({ journal }: ChainStore, recent: RecentChain, records: RecentRecord[], top: Layer): Merged {
  const merged: Merged = { diff: new StateDiff(), transactions: new Map() }
  const { leaves, nodes, codes } = merged.diff
  for (const record of records) {
    if (record.kind !== 'block' || !record.layer) continue
    const layer = recent.layers.withId(record.layer.id)
    const hashes: Key[] | undefined = layer && descendsFrom(top, layer) ? [] : undefined
    if (hashes) merged.transactions.set(record.layer.id, hashes)
    const bytes = journal.checkedBulk(record).subarray(record.layer.position - record.bulkStart)
    forEachEntry(bytes, record.layer.shape, ({ kind, owner, key, value }) => {
      if (kind === EntryKind.code) codes.set(key, value)
      else if (kind === EntryKind.transaction) hashes?.push(key)
      else if (hashes) (kind === EntryKind.leaf ? leaves : nodes).set(owner, key, value)
    })
  }
  return merged
}

/** The last word on each block. One that was dropped has no record. */
function blocksIn(records: RecentRecord[]): Map<Key, { id: BlockId; record?: BlockRecord }> {
  const blocks = new Map<Key, { id: BlockId; record?: BlockRecord }>()
  for (const entry of records) {
    if (entry.kind === 'drop') for (const id of entry.blocks) blocks.set(keyOf(id.hash), { id })
    if (entry.kind === 'block' && entry.block)
      blocks.set(keyOf(entry.block.hash), { id: entry.block, record: entry.block })
  }
  return blocks
}

/** How far undo records may be pruned: not past what the head keeps, nor what a later flush must undo. */
function pruningLimit({ meta }: ChainStore, recent: RecentChain, top: Layer): number {
  const { head } = recent
  const pruned = meta.get('oldestState')
  if (!head) return pruned
  const ahead = head.layer.trail.slice(top.depth, head.layer.depth + 1)
  const lowest = ahead.reduce((number, { block }) => Math.min(number, block.number), head.oldestState)
  return Math.max(pruned, Math.min(lowest, pruned + top.depth + MAX_EXTRA_PRUNED_BLOCKS))
}

function prune({ blocks, meta }: ChainStore, history: HistoryWriter, limit: number, lastIndexed: number): void {
  for (let number = meta.get('oldestState') + 1; number <= Math.min(limit, lastIndexed); number++) {
    const hash = stored(blocks.canonicalHash(number), `block ${number}`)
    history.remove(number, changesOf(stored(blocks.find({ number, hash }), `block ${number}`)))
  }
  for (const side of blocks.sideBlocksIn(0, limit)) blocks.deleteSideBlock(side)
  meta.set('oldestState', limit)
}

function write(store: ChainStore, recent: RecentChain, { cut, layerId }: FlushPlan): void {
  const { blocks, meta } = store
  const top = expectDefined(recent.layers.withId(layerId), 'the layer to flush')
  const records = recent.records.filter(({ end }) => end <= cut)
  const { diff, transactions } = mergeLayers(store, recent, records, top)
  const { junction, applied } = courseTo(top)
  const limit = pruningLimit(store, recent, top)
  const unstored = blocksIn(records)
  const history = store.history.writer()

  const move = new CanonicalMove(store, meta.get('head'))
  while (move.head.number > junction) {
    const undone = move.retreat()
    history.remove(undone.number, changesOf(undone))
  }
  for (const { id, block } of applied) {
    const fresh = unstored.get(keyOf(block.hash))?.record
    unstored.delete(keyOf(block.hash))
    const record = stored(fresh ?? blocks.find(block), `block ${block.number}`)
    move.advance(decodeHeader(record.rawHeader()), transactions.get(id) ?? [], fresh)
    if (block.number > limit) history.add(block.number, changesOf(record))
  }
  for (const { id, record } of unstored.values()) {
    if (record) blocks.put(record)
    else blocks.deleteSideBlock(id)
  }
  prune(store, history, limit, junction)
  move.finish()
  history.flush()
  store.state.write(diff)

  // Otherwise a later record of the journal has them.
  const last = cut === recent.extent.end ? recent.head : undefined
  if (last) for (const marker of ['safe', 'finalized'] as const) meta.set(marker, last[marker])
  meta.set('head', top.block.number)
  meta.set('layer', layerId)
  meta.set('journalReached', recent.extent.end)
  meta.set('journalStart', cut)
}

/**
 * Carries out a plan, by default the one that is pending. Any thread may: the tables' write lock orders them, and the second
 * finds nothing to do.
 */
export function flush(store: ChainStore, recent: RecentChain, given?: FlushPlan): void {
  try {
    store.write(() => {
      const plan = given ?? recent.pendingFlush
      if (plan) write(store, recent, plan)
    })
  } catch (error) {
    throw asDamage(error, 'a record')
  }
  dropFlushed(store)
}

/** Deletes the files that the last flush has made spare. A start does so too, in case a kill came first. */
export function dropFlushed(store: ChainStore): void {
  store.journal.forgetBefore(store.meta.get('journalStart'), { deletes: true })
  store.blocks.undo.dropBelow(store.meta.get('oldestState') + 1)
}
