import { type Bytes, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import type { Clock } from '../runtime/clock.ts'
import { addTo, deleteFrom } from '../runtime/groups.ts'
import { KiB, MiB, SECOND_MS } from '../runtime/units.ts'
import type { BlockArrival } from './arrival.ts'
import { Deadlines } from './deadlines.ts'
import { type GossipMeters, sumOf, type TableSizes } from './meters.ts'

/** More than the window of heights that is accepted, so an honest peer does not get here. */
const MAX_BLOCKS_PER_PEER = 64
/** Room for a few blocks of the largest size that a message can carry. */
const MAX_BYTES_PER_PEER = 32 * MiB
/** Over all peers. Nothing can be checked of a block whose parent is missing, so it may well be junk. */
const MAX_ORPHAN_BYTES = 64 * MiB
/** What an orphan counts for at least, so that their number is bounded too. */
const MIN_ORPHAN_BYTES = 16 * KiB
/** Several attempts to fetch its parent. After that it is the downloader's business. */
const ORPHAN_LIFE_MS = 30 * SECOND_MS

/** A block whose body matches its header. */
export interface QueuedBlock {
  readonly header: Header
  readonly raw: Bytes
  readonly peer: EthPeer
  readonly arrival: BlockArrival
}

const orphanBytesOf = ({ raw }: QueuedBlock): number => Math.max(raw.length, MIN_ORPHAN_BYTES)

/** Blocks between their arrival and the end of their import. Those whose parent is missing are orphans. */
export class BlockQueue {
  private readonly blocks = new Map<Key, QueuedBlock>()
  private readonly byPeer = new Map<EthPeer, Set<QueuedBlock>>()
  private readonly orphansByParent = new Map<Key, Set<QueuedBlock>>()
  private readonly orphans: Deadlines<QueuedBlock>
  private orphanBytes = 0

  constructor(meters: GossipMeters, clock: Clock) {
    this.orphans = new Deadlines(clock, { delayMs: ORPHAN_LIFE_MS }, (expired) => {
      for (const block of expired) this.delete(block)
      meters.discarded('expired', expired.length)
    })
  }

  sizes(): TableSizes {
    return { orphans: this.orphans.size, importing: this.blocks.size - this.orphans.size }
  }

  has(hash: Hash): boolean {
    return this.blocks.has(keyOf(hash))
  }

  /** False if there is no room. */
  add(block: QueuedBlock, isOrphan: boolean): boolean {
    const held = [...(this.byPeer.get(block.peer) ?? []), block]
    if (held.length > MAX_BLOCKS_PER_PEER || sumOf(held, ({ raw }) => raw.length) > MAX_BYTES_PER_PEER) return false
    if (isOrphan && this.orphanBytes + orphanBytesOf(block) > MAX_ORPHAN_BYTES) return false
    this.blocks.set(keyOf(block.header.hash), block)
    addTo(this.byPeer, block.peer, block)
    if (isOrphan) {
      addTo(this.orphansByParent, keyOf(block.header.parentHash), block)
      this.orphans.add(block)
      this.orphanBytes += orphanBytesOf(block)
    }
    return true
  }

  /** Gives the blocks that waited for this parent. They stay in the queue, but are orphans no more. */
  adopt(parentHash: Hash): QueuedBlock[] {
    const children = [...(this.orphansByParent.get(keyOf(parentHash)) ?? [])]
    for (const child of children) this.release(child)
    return children
  }

  delete(block: QueuedBlock): void {
    this.release(block)
    if (deleteFrom(this.byPeer, block.peer, block)) this.blocks.delete(keyOf(block.header.hash))
  }

  clear(): void {
    for (const block of this.blocks.values()) this.delete(block)
  }

  private release(block: QueuedBlock): void {
    if (!deleteFrom(this.orphansByParent, keyOf(block.header.parentHash), block)) return
    this.orphans.delete(block)
    this.orphanBytes -= orphanBytesOf(block)
  }
}
