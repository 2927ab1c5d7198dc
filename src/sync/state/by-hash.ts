// Trie nodes and code: each is known by its hash beforehand, so checking it is just hashing it.
import { PeerFault } from '../../p2p/disconnect.ts'
import { type Bytes, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import type { SnapPeer, SnapRequestOptions } from '../../protocols/snap/types.ts'
import { KiB } from '../../runtime/units.ts'
import type { WantedNode } from '../../state/state-download.ts'
import type { FetchQueue } from '../fetch-queue.ts'
import type { StateSession } from './session.ts'

/** The most that peers answer in one `GetNodeData`. */
const MAX_NODES = 384
/** About a full reply, at the average size of a contract. */
const MAX_CODES = 84
const REPLY_BYTES = 512 * KiB
/** Enough for a few requests to each of several peers. The rest wait on the stack. */
const MAX_QUEUED = 8192

interface Slot<Item> {
  readonly item: Item
  done: boolean
}

interface Blobs<Item> {
  readonly name: string
  readonly maxItems: number
  overSnap(peer: SnapPeer, items: readonly Item[], options: SnapRequestOptions): Promise<Bytes[]>
  store(found: readonly (readonly [Item, Bytes])[], bytes: number): void
}

/** Takes the newest wants first, so that a trie is walked depth first and what is wanted stays few. */
export class HashDownload<Item extends { readonly hash: Hash }> {
  private readonly stack: Item[] = []
  private readonly queue: FetchQueue<Slot<Item>, Bytes[]>
  private queued = 0

  constructor(session: StateSession, blobs: Blobs<Item>) {
    const { snap, writer } = session
    this.queue = session.queue({
      name: blobs.name,
      maxItems: blobs.maxItems,
      admits: () => writer.hasRoom,
      canServe: (peer) => (snap ? snap.of(peer) !== undefined : peer.features.nodeData),
      request: async (peer, slots, options) => {
        const items = slots.map(({ item }) => item)
        if (!snap)
          return peer.getNodeData(
            items.map(({ hash }) => hash),
            options,
          )
        const snapPeer = snap.of(peer)
        return snapPeer ? blobs.overSnap(snapPeer, items, { ...options, bytes: REPLY_BYTES }) : []
      },
      count: (reply) => reply.filter(({ length }) => length > 0).length,
      accept: (reply, slots) => {
        const found = this.match(reply, slots)
        const bytes = found.reduce((sum, [, blob]) => sum + blob.length, 0)
        blobs.store(found, bytes)
        this.refill()
      },
      isDone: ({ done }) => done,
    })
  }

  get pending(): number {
    return this.stack.length + this.queued
  }

  want(items: readonly Item[]): void {
    for (const item of items) this.stack.push(item)
    this.refill()
  }

  private refill(): void {
    const taken = this.stack.splice(Math.max(0, this.stack.length - (MAX_QUEUED - this.queued)))
    this.queued += taken.length
    this.queue.add(taken.map((item) => ({ item, done: false })))
  }

  private match(reply: readonly Bytes[], slots: readonly Slot<Item>[]): (readonly [Item, Bytes])[] {
    const asked = new Set(slots.map(({ item }) => keyOf(item.hash)))
    const received = new Map<Key, Bytes>()
    for (const blob of reply) {
      if (blob.length === 0) continue
      const hash = keyOf(keccak256(blob))
      if (!asked.has(hash)) throw new PeerFault('misbehaved', 'WRONG_STATE', 'it sent state that was not asked for')
      received.set(hash, blob)
    }
    return slots.flatMap((slot) => {
      const blob = received.get(keyOf(slot.item.hash))
      if (!blob || slot.done) return []
      slot.done = true
      this.queued--
      return [[slot.item, blob] as const]
    })
  }
}

export function nodeDownload(session: StateSession): HashDownload<WantedNode> {
  return new HashDownload<WantedNode>(session, {
    name: 'trie nodes',
    maxItems: MAX_NODES,
    overSnap: (peer, nodes, options) => peer.getTrieNodes(session.root, nodes, options),
    store(found, bytes) {
      session.counts.nodes += found.length
      session.counts.nodeBytes += bytes
      session.writer.add({ nodes: found.map(([{ owner, path }, encoding]) => ({ owner, path, encoding })) }, bytes)
    },
  })
}

export function codeDownload(session: StateSession): HashDownload<{ hash: Hash }> {
  return new HashDownload<{ hash: Hash }>(session, {
    name: 'contract codes',
    maxItems: MAX_CODES,
    overSnap: (peer, codes, options) =>
      peer.getByteCodes(
        codes.map(({ hash }) => hash),
        options,
      ),
    store(found, bytes) {
      const { counts } = session
      counts.codes += found.length
      counts.codeBytes += bytes
      if (session.isHealing()) {
        counts.healedCodes += found.length
        counts.healedCodeBytes += bytes
      }
      session.writer.add({ codes: found.map(([, code]) => code) }, bytes)
    },
  })
}
