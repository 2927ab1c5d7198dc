import { setImmediate as nextTurn } from 'node:timers/promises'
import type { ChainReader } from '../../chain/types.ts'
import { type Hash, toHex } from '../../primitives/bytes.ts'
import { type BlockId, type Header, idOf } from '../../primitives/header.ts'
import { Bell } from '../../runtime/bell.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import { KiB } from '../../runtime/units.ts'
import { type BusEvent, defineEvent } from '../bus.ts'
import { NewHead } from '../events.ts'
import type { FollowerPosition } from '../plugin.ts'
import type { ChainBatch, FollowedBlock, Follower, Store } from '../storage.ts'

/** A batch shares one disk flush, but an in-process follower decodes it on the main thread, in a few milliseconds. */
const MAX_BATCH_BLOCKS = 128
const MAX_BATCH_BYTES = 256 * KiB

/** Restarting cannot mend it. */
export const HISTORY_GONE = 'HISTORY_GONE'

/** The head leapt from the genesis to this block. It comes before that `NewHead`. */
export const PivotReached = defineEvent<BlockId>('chain.pivot')

/** The blocks from `first` to `last` have been delivered, and they are one chain. */
interface Cursor {
  readonly first: number
  readonly last: BlockId | undefined
  /** From `latest`, the parent of `first`. A reorg that replaces it moves `first` back. */
  readonly base?: BlockId | undefined
}

export interface FollowerDeps {
  readonly chain: ChainReader
  readonly cursors: Store
  readonly log: Log
  /** Calls the listener at once, with no queue between. */
  on(event: BusEvent<BlockId>, listener: (block: BlockId) => void): void
  onProgress(position: FollowerPosition): void
}

const startingAfter = (base: BlockId): Cursor => ({ first: base.number + 1, last: undefined, base: idOf(base) })
const parentOf = ({ number, parentHash }: Header): BlockId => ({ number: number - 1, hash: parentHash })

function positionOf({ first, last, base }: Cursor): FollowerPosition {
  if (last) return { next: last.number + 1, last: toHex(last.hash) }
  return { next: first, last: undefined, ...(base && { after: toHex(base.hash) }) }
}

function historyGone(chain: ChainReader, missing: string): KeelsonError {
  const isLight = chain.stateDownload() && chain.head().number > 0
  const keepsAll = chain.oldestBlock() > 0 ? ' and with no --history.blocks or --history.chain' : ''
  const remedy = isLight
    ? 'a light client keeps only headers, so run it on a full node'
    : `delete the plugin's folder and follow from a later block, or sync again with --syncmode full --gcmode archive${keepsAll}`
  return new KeelsonError(HISTORY_GONE, `the node does not have ${missing}, and this plugin needs that; ${remedy}`)
}

const leftTheChain = (number: number): string => `block ${number}, which has left the chain`

function readBlock(chain: ChainReader, number: number, hash: Hash | undefined, withChanges: boolean): FollowedBlock {
  const need = <Part>(what: string, part: Part | undefined, lastMissing = number): Part => {
    if (part !== undefined) return part
    const blocks = lastMissing > number ? `blocks ${number} to ${lastMissing}` : `block ${number}`
    const isReverted = hash && !chain.isCanonical({ number, hash })
    throw historyGone(chain, `the ${what} of ${isReverted ? leftTheChain(number) : blocks}`)
  }
  const block = need('body', hash && chain.block(hash), chain.oldestBlock() - 1)
  const id = block.header.hash
  if (number === 0) return { ...block, receipts: [], senders: [], changes: withChanges ? [] : undefined }
  return {
    ...block,
    receipts: need('receipts', chain.receipts(id)),
    senders: need('senders', chain.senders(id)),
    changes: withChanges ? need('state changes', chain.changes(id), chain.oldestState()) : undefined,
  }
}

/** The last block of the chain that this one is, or descends from. */
function forkPoint(chain: ChainReader, block: BlockId): BlockId {
  let reached = block
  while (!chain.isCanonical(reached)) {
    const header = chain.header(reached.hash)
    if (!header) throw historyGone(chain, `the header of ${leftTheChain(reached.number)}`)
    reached = parentOf(header)
  }
  return reached
}

/** Has no `await`, so it sees one chain. */
function readBatch(chain: ChainReader, cursor: Cursor, withChanges: boolean): { batch: ChainBatch; next: Cursor } {
  let { first, last, base } = cursor
  const reverted: FollowedBlock[] = []
  const applied: FollowedBlock[] = []
  let bytes = 0
  const hasRoom = (): boolean => reverted.length + applied.length < MAX_BATCH_BLOCKS && bytes < MAX_BATCH_BYTES
  const take = (into: FollowedBlock[], number: number, hash: Hash | undefined): FollowedBlock => {
    const block = readBlock(chain, number, hash, withChanges)
    into.push(block)
    bytes += block.raw.length
    return block
  }

  while (hasRoom() && last && !chain.isCanonical(last)) {
    const { header } = take(reverted, last.number, last.hash)
    last = header.number > first ? parentOf(header) : undefined
  }
  if (base && !last) {
    base = forkPoint(chain, base)
    first = base.number + 1
  }
  const head = chain.head().number
  for (let number = last ? last.number + 1 : first; hasRoom() && number <= head; number++) {
    last = { number, hash: take(applied, number, chain.canonicalHash(number)).header.hash }
  }
  return { batch: { reverted, applied }, next: { first, last, base } }
}

function openCursor({ chain, cursors }: FollowerDeps, name: string, from: number | 'latest'): Cursor {
  const saved = cursors.get<Cursor>(name)
  if (saved && (saved.base || from !== 'latest')) return saved
  let cursor: Cursor
  if (saved) {
    // The cursors of release 0.1.0 have no base.
    const base = saved.first > 0 ? chain.header(saved.first - 1) : undefined
    cursor = { ...saved, base: base && idOf(base) }
  } else cursor = from === 'latest' ? startingAfter(chain.head()) : { first: from, last: undefined }
  cursors.set(name, cursor)
  return cursor
}

/** Works from the chain and the cursor alone. Events only wake it, so losing one loses no block. */
export async function follow<Prepared>(follower: Follower<Prepared>, deps: FollowerDeps, signal: AbortSignal) {
  const { chain, cursors } = deps
  const { name = 'default', from = 0 } = follower
  if (from !== 'latest' && !(Number.isSafeInteger(from) && from >= 0)) {
    throw new KeelsonError('BAD_FOLLOWER', 'a follower\'s "from" must be a block number or "latest"')
  }
  let cursor = openCursor(deps, name, from)
  deps.onProgress(positionOf(cursor))
  function moveStart(next: Cursor): void {
    cursors.set(name, next)
    cursor = next
    deps.onProgress(positionOf(cursor))
  }

  const newHead = new Bell()
  let pivot: BlockId | undefined
  deps.on(NewHead, () => newHead.ring())
  deps.on(PivotReached, (block) => {
    pivot = block
  })
  for (await nextTurn(); !signal.aborted; await nextTurn()) {
    chain.refresh()
    // The blocks that a fast or snap sync leapt over were never the latest.
    if (pivot && cursor.base?.number === 0 && !cursor.last) {
      deps.log.info("Following from the block after the sync's pivot", { follower: name, first: pivot.number + 1 })
      moveStart(startingAfter(pivot))
    }
    pivot = undefined
    const { batch, next } = readBatch(chain, cursor, follower.changes ?? false)
    if (batch.reverted.length + batch.applied.length === 0) {
      if (next.first !== cursor.first) moveStart(next)
      await newHead.wait(signal)
      continue
    }
    const prepared = (follower.prepare && (await follower.prepare(batch, signal))) as Prepared
    cursors.write(() => {
      cursors.set(name, next)
      return follower.commit?.(batch, prepared)
    })
    cursor = next
    deps.onProgress(positionOf(cursor))
  }
}
