import { setImmediate as nextTurn } from 'node:timers/promises'
import type { ChainReader } from '../../chain/types.ts'
import { type Hash, toHex } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { Bell } from '../../runtime/bell.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { Unsubscribe } from '../../runtime/feed.ts'
import { KiB } from '../../runtime/units.ts'
import type { FollowerPosition } from '../plugin.ts'
import type { ChainBatch, FollowedBlock, Follower, Store } from '../storage.ts'

/** A batch shares one disk flush, but an in-process follower decodes it on the main thread, in a few milliseconds. */
const MAX_BATCH_BLOCKS = 128
const MAX_BATCH_BYTES = 256 * KiB

/** Restarting cannot mend it. */
export const HISTORY_GONE = 'HISTORY_GONE'

/** The blocks from `first` to `last` have been delivered, and they are one chain. */
interface Cursor {
  readonly first: number
  readonly last: BlockId | undefined
}

export interface FollowerDeps {
  readonly chain: ChainReader
  readonly cursors: Store
  onNewHead(wake: () => void): Unsubscribe
  onProgress(position: FollowerPosition): void
}

function positionOf({ first, last }: Cursor): FollowerPosition {
  return { next: last ? last.number + 1 : first, last: last && toHex(last.hash) }
}

function readBlock(chain: ChainReader, number: number, hash: Hash | undefined, withChanges: boolean): FollowedBlock {
  const need = <Part>(what: string, part: Part | undefined): Part => {
    if (part !== undefined) return part
    throw new KeelsonError(
      HISTORY_GONE,
      `the node does not have the ${what} of block ${number}, which this plugin needs; ` +
        "delete the plugin's folder and follow from a later block, or sync again with --gcmode archive",
    )
  }
  const block = need('body', hash && chain.block(hash))
  const id = block.header.hash
  if (number === 0) return { ...block, receipts: [], senders: [], changes: withChanges ? [] : undefined }
  return {
    ...block,
    receipts: need('receipts', chain.receipts(id)),
    senders: need('senders', chain.senders(id)),
    changes: withChanges ? need('state changes', chain.changes(id)) : undefined,
  }
}

/** Has no `await`, so it sees one chain. */
function readBatch(chain: ChainReader, cursor: Cursor, withChanges: boolean): { batch: ChainBatch; next: Cursor } {
  const { first } = cursor
  let { last } = cursor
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
    last = header.number > first ? { number: header.number - 1, hash: header.parentHash } : undefined
  }
  const head = chain.head().number
  for (let number = last ? last.number + 1 : first; hasRoom() && number <= head; number++) {
    last = { number, hash: take(applied, number, chain.canonicalHash(number)).header.hash }
  }
  return { batch: { reverted, applied }, next: { first, last } }
}

/** Works from the chain and the cursor alone. Events only wake it, so losing one loses no block. */
export async function follow<Prepared>(follower: Follower<Prepared>, deps: FollowerDeps, signal: AbortSignal) {
  const { chain, cursors } = deps
  const { name = 'default', from = 0 } = follower
  if (from !== 'latest' && !(Number.isSafeInteger(from) && from >= 0)) {
    throw new KeelsonError('BAD_FOLLOWER', 'a follower\'s "from" must be a block number or "latest"')
  }
  let cursor = cursors.get<Cursor>(name)
  if (!cursor) {
    cursor = { first: from === 'latest' ? chain.head().number + 1 : from, last: undefined }
    cursors.set(name, cursor)
  }
  deps.onProgress(positionOf(cursor))

  const newHead = new Bell()
  deps.onNewHead(() => newHead.ring())
  for (await nextTurn(); !signal.aborted; await nextTurn()) {
    chain.refresh()
    // The blocks that a fast or snap sync leapt over were never the latest.
    if (from === 'latest' && cursor.first === 1 && !cursor.last) cursor = { ...cursor, first: chain.oldestState() + 1 }
    const { batch, next } = readBatch(chain, cursor, follower.changes ?? false)
    if (batch.reverted.length + batch.applied.length === 0) {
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
