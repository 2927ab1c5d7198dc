import { PeerFault } from '../../p2p/disconnect.ts'
import type { Bytes, Hash, Key } from '../../primitives/bytes.ts'
import type { EthPeer } from '../../protocols/eth/types.ts'
import type { RangeReply, SnapPeer } from '../../protocols/snap/types.ts'
import { checkRanges, type ProvenRange, type RangeClaim } from '../../protocols/snap/verify.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { KiB } from '../../runtime/units.ts'
import type { WantedNode } from '../../state/state-download.ts'
import { FIRST_KEY, keyAfter } from '../../trie/range-proof.ts'
import type { FetchKind, FetchQueue } from '../fetch-queue.ts'
import { type Cursors, divide, encodeCursors, MAX_STRETCHES, type Stretch, shareOf } from './cursors.ts'
import type { StateSession } from './session.ts'

/** Replies are sized in KiB. Below the least, the proof would outweigh the data. */
const MAX_REPLY_KIB = 512
const MIN_REPLY_KIB = 4
/** Accounts stop coming while this many wait for their storage. */
const MAX_OPEN_STORAGE = 16_384

/** The next piece of a stretch of the state trie, or of a large storage trie. */
interface Piece {
  readonly owner: Key
  readonly root: Hash
  readonly stretch: Stretch
  readonly origin: Key
  done: boolean
}

/** A storage trie that may well fit in one reply with others. */
interface WholeTrie {
  readonly owner: Key
  readonly root: Hash
  done: boolean
}

const replyBytes = ({ lists, proof }: RangeReply): number =>
  [...lists, ...proof].reduce((sum, { length }) => sum + length, 0)
const requestBytes = (size: number): number => Math.max(MIN_REPLY_KIB, size) * KiB

/** The bulk of a snap sync: every account in key order, and the storage of each that needs it. */
export class RangeDownload {
  private readonly session: StateSession
  /** Moved on only once the data is written. */
  private readonly cursors: Cursors
  /** Accounts whose storage is not all written yet. */
  private readonly openStorage = new Set<Key>()
  private readonly wholeTries: FetchQueue<WholeTrie, RangeReply>
  private readonly storagePieces: FetchQueue<Piece, RangeReply>
  private readonly accountPieces: FetchQueue<Piece, RangeReply>

  constructor(session: StateSession, cursors: Cursors, mayAddAccounts: () => boolean) {
    this.session = session
    this.cursors = cursors
    // Storage comes first, because accounts make more of it.
    this.wholeTries = session.queue(this.wholeTrieKind())
    this.storagePieces = session.queue(this.pieceKind('storage ranges', () => true))
    this.accountPieces = session.queue(
      this.pieceKind('account ranges', () => this.openStorage.size < MAX_OPEN_STORAGE && mayAddAccounts()),
    )
    for (const stretch of cursors.accounts) this.addPiece('', session.root, stretch, stretch.next)
  }

  get isDone(): boolean {
    return this.openStorage.size === 0 && this.cursors.accounts.every(({ next }) => next === undefined)
  }

  /** Of the accounts, between 0 and 1. */
  get shareDone(): number {
    return this.cursors.accounts.reduce(
      (done, { next, last }) => done - (next === undefined ? 0 : shareOf(next, last)),
      1,
    )
  }

  /** A storage root is known only from its account, so a new pivot must start again from the first one that is open. */
  saveCursors(): Bytes {
    const open = [...this.openStorage].sort()
    let previousLast = ''
    const accounts = this.cursors.accounts.map(({ next, last }) => {
      const firstOpen = open.find((owner) => owner > previousLast && owner <= last)
      previousLast = last
      return { next: firstOpen !== undefined && (next === undefined || firstOpen < next) ? firstOpen : next, last }
    })
    for (const owner of this.cursors.largeStorage.keys()) {
      const isAhead = accounts.some(({ next, last }) => next !== undefined && owner >= next && owner <= last)
      if (!isAhead && !this.openStorage.has(owner)) this.cursors.largeStorage.delete(owner)
    }
    return encodeCursors({ accounts, largeStorage: this.cursors.largeStorage })
  }

  wantStorage(wanted: readonly WantedNode[]): void {
    for (const { owner, hash: root } of wanted) {
      if (this.openStorage.has(owner)) continue
      this.openStorage.add(owner)
      if (this.cursors.largeStorage.has(owner)) this.continueLarge(owner, root)
      else this.wholeTries.add([{ owner, root, done: false }])
    }
  }

  private continueLarge(owner: Key, root: Hash): void {
    for (const stretch of this.cursors.largeStorage.get(owner) ?? []) this.addPiece(owner, root, stretch, stretch.next)
    this.closeIfWritten(owner)
  }

  private closeIfWritten(owner: Key): void {
    if (this.cursors.largeStorage.get(owner)?.every(({ next }) => next === undefined)) this.openStorage.delete(owner)
  }

  private addPiece(owner: Key, root: Hash, stretch: Stretch, origin: Key | undefined): void {
    const queue = owner ? this.storagePieces : this.accountPieces
    if (origin !== undefined) queue.add([{ owner, root, stretch, origin, done: false }])
  }

  private snapOf(peer: EthPeer): SnapPeer {
    const snap = this.session.snap?.of(peer)
    if (!snap) throw new KeelsonError('PEER_LEFT', 'the peer has left')
    return snap
  }

  private async prove(claim: RangeClaim): Promise<ProvenRange[]> {
    try {
      return await this.session.jobs.run(checkRanges, claim, { urgent: true })
    } catch (error) {
      throw codeOf(error) === 'BAD_RANGE' ? new PeerFault('misbehaved', 'BAD_RANGE', messageOf(error)) : error
    }
  }

  private write(owner: Key, leaves: Bytes | undefined, count: number, onWritten: () => void): void {
    const { writer, counts } = this.session
    counts[owner ? 'slots' : 'accounts'] += count
    counts[owner ? 'slotBytes' : 'accountBytes'] += leaves?.length ?? 0
    writer.add({ ranges: leaves && [{ owner, leaves }] }, leaves?.length ?? 0, onWritten)
  }

  private commonKind(name: string, admits: () => boolean) {
    return {
      name,
      maxItems: MAX_REPLY_KIB,
      admits: (): boolean => this.session.writer.hasRoom && admits(),
      canServe: (peer: EthPeer): boolean => this.session.snap?.of(peer) !== undefined,
      count: (reply: RangeReply): number => replyBytes(reply) / KiB,
      isDone: ({ done }: { done: boolean }): boolean => done,
    }
  }

  private pieceKind(name: string, admits: () => boolean): FetchKind<Piece, RangeReply> {
    return {
      ...this.commonKind(name, admits),
      itemsFor: () => 1,
      request: async (peer, [piece], options) => {
        const { owner, origin, stretch } = piece as Piece
        const range = { origin, limit: stretch.last }
        const sized = { ...options, bytes: requestBytes(options.size) }
        const { root } = this.session
        const snap = this.snapOf(peer)
        return owner ? snap.getStorageRanges(root, [owner], range, sized) : snap.getAccountRange(root, range, sized)
      },
      accept: (reply, [piece]) => this.acceptPiece(reply, piece as Piece),
    }
  }

  private async acceptPiece(reply: RangeReply, piece: Piece): Promise<void> {
    const { owner, root, stretch, origin } = piece
    const [range] = await this.prove({ trie: owner ? 'storage' : 'accounts', roots: [root], origin, reply })
    if (piece.done || !range) return
    piece.done = true
    const next =
      range.hasMore && range.last !== undefined && range.last < stretch.last ? keyAfter(range.last) : undefined
    this.addPiece(owner, root, stretch, next)
    this.write(owner, reply.lists[0], range.count, () => {
      stretch.next = next
      this.closeIfWritten(owner)
    })
  }

  private wholeTrieKind(): FetchKind<WholeTrie, RangeReply> {
    return {
      ...this.commonKind('storage tries', () => true),
      // Most storage tries are well under a KiB.
      itemsFor: (size) => Math.max(MIN_REPLY_KIB, size),
      request: async (peer, tries, options) => {
        const owners = tries.map(({ owner }) => owner)
        const sized = { ...options, bytes: requestBytes(options.size) }
        return this.snapOf(peer).getStorageRanges(this.session.root, owners, undefined, sized)
      },
      accept: async (reply, tries) => {
        const ranges = await this.prove({
          trie: 'storage',
          roots: tries.map(({ root }) => root),
          origin: FIRST_KEY,
          reply,
        })
        for (const [index, range] of ranges.entries())
          this.acceptTrie(tries[index] as WholeTrie, reply.lists[index], range)
      },
    }
  }

  private acceptTrie(trie: WholeTrie, leaves: Bytes | undefined, { count, last, hasMore }: ProvenRange): void {
    if (trie.done) return
    trie.done = true
    const { owner, root } = trie
    const next = hasMore && last !== undefined ? keyAfter(last) : undefined
    this.write(owner, leaves, count, () => {
      if (next === undefined) return void this.openStorage.delete(owner)
      // What this reply covered says how many more like it remain. Each peer that joins in should get at least two.
      const replies = shareOf(next) / shareOf(FIRST_KEY, last)
      this.cursors.largeStorage.set(owner, divide(next, Math.min(MAX_STRETCHES, Math.ceil(replies / 2) || 1)))
      this.continueLarge(owner, root)
    })
  }
}
