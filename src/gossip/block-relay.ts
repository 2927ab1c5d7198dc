import type { Bytes, Hash } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import { type Random, shuffled } from '../runtime/random.ts'
import { type GossipMeters, sumOf, type TableSizes } from './meters.ts'
import { RecentHashes } from './recent-hashes.ts'

const MAX_KNOWN_BLOCKS = 1024
/** A peer that is more blocks behind than this gains nothing from them: it will sync. */
const MAX_QUEUED_BLOCKS = 4

interface Push extends BlockId {
  readonly raw: Bytes
  readonly totalDifficulty: bigint
}

/** What one peer knows, and what it is yet to be sent. At most one message is ever waiting for its socket. */
interface Outbox {
  readonly peer: EthPeer
  readonly known: RecentHashes
  readonly pushes: Push[]
  readonly announcements: BlockId[]
  draining: boolean
}

/** Sends blocks and their hashes to the peers that lack them. */
export class BlockRelay {
  private readonly outboxes = new Map<EthPeer, Outbox>()
  private readonly meters: GossipMeters
  private readonly random: Random

  constructor(meters: GossipMeters, random: Random) {
    this.meters = meters
    this.random = random
  }

  sizes(): TableSizes {
    return {
      sending: sumOf(this.outboxes.values(), ({ pushes, announcements }) => pushes.length + announcements.length),
      known: sumOf(this.outboxes.values(), ({ known }) => known.size),
    }
  }

  addPeer(peer: EthPeer): void {
    if (!peer.features.blockGossip) return
    const known = new RecentHashes(MAX_KNOWN_BLOCKS, this.random)
    known.add(peer.head.hash)
    this.outboxes.set(peer, { peer, known, pushes: [], announcements: [], draining: false })
  }

  removePeer(peer: EthPeer): void {
    this.outboxes.delete(peer)
  }

  markKnown(peer: EthPeer, hash: Hash): void {
    this.outboxes.get(peer)?.known.add(hash)
  }

  /** Sends the whole block to the square root of the peers. Those whose sockets are full come last. */
  push(block: Push): void {
    const lacking = shuffled(this.random, this.lacking(block)).sort((a, b) => Number(a.draining) - Number(b.draining))
    const count = Math.floor(Math.sqrt(this.outboxes.size))
    for (const outbox of lacking.slice(0, count)) this.enqueue(outbox, outbox.pushes, block)
  }

  announce({ number, hash }: BlockId): void {
    for (const outbox of this.lacking({ hash })) this.enqueue(outbox, outbox.announcements, { number, hash })
  }

  stop(): void {
    this.outboxes.clear()
  }

  private lacking({ hash }: Pick<BlockId, 'hash'>): Outbox[] {
    return [...this.outboxes.values()].filter(({ known }) => !known.has(hash))
  }

  private enqueue<Item>(outbox: Outbox, queue: Item[], item: Item): void {
    if (queue.length < MAX_QUEUED_BLOCKS) queue.push(item)
    else this.meters.discarded('send_queue')
    if (!outbox.draining) void this.drain(outbox)
  }

  private async drain(outbox: Outbox): Promise<void> {
    const { peer, known, pushes, announcements } = outbox
    outbox.draining = true
    while (this.outboxes.has(peer)) {
      const push = pushes.shift()
      const block = push ?? announcements.shift()
      if (!block) break
      if (known.has(block.hash)) continue
      known.add(block.hash)
      this.meters.sent(push ? 'whole' : 'hash')
      await (push ? peer.sendNewBlock(push.raw, push.totalDifficulty) : peer.sendNewBlockHashes([block]))
    }
    outbox.draining = false
  }
}
