// Bodies and receipts: hashed off the main thread, and matched by their roots, since some peers skip those they lack.
import { defineJob, type Job, type JobRunner } from '../chain/jobs.ts'
import { receiptRoots } from '../chain/outcome.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import { type Bytes, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { decodeSlimReceipts, encodeSlimReceipts } from '../primitives/receipt.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import {
  type ClaimedParts,
  emptyBodyOf,
  hashBodies,
  promisedRoots,
  promisedRootsIn,
} from '../protocols/eth/body-roots.ts'
import type { EthPeer, RequestOptions } from '../protocols/eth/types.ts'
import type { BlockBuffer, PartName, Slot } from './block-buffer.ts'
import type { FetchKind } from './fetch-queue.ts'

export interface BlockPart {
  readonly field: PartName
  readonly name: string
  /** The most that every client serves in one reply. */
  readonly maxItems: number
  /** What each encoded part hashes to, up to the first that was not promised. */
  readonly hash: Job<ClaimedParts, string[]>
  promised(header: Header): string
  /** The part of a block whose header shows it to be empty, so that it need not be fetched. */
  empty(header: Header): Bytes | undefined
  isServedBy(peer: EthPeer): boolean
  request(peer: EthPeer, headers: readonly Header[], options: RequestOptions): Promise<Bytes[]>
}

export const hashReceipts = defineJob(import.meta.url, 'hashReceipts', (claim: ClaimedParts) =>
  promisedRootsIn(claim, (list) => {
    try {
      return keyOf(receiptRoots(decodeSlimReceipts(list)).receiptsRoot)
    } catch (error) {
      if (error instanceof DecodeError) return undefined
      throw error
    }
  }),
)

const NO_RECEIPTS = encodeSlimReceipts([])

export const BODIES: BlockPart = {
  field: 'body',
  name: 'block bodies',
  maxItems: 128,
  hash: hashBodies,
  promised: promisedRoots,
  empty: emptyBodyOf,
  isServedBy: () => true,
  request: (peer, headers, options) =>
    peer.getBodies(
      headers.map(({ hash }) => hash),
      options,
    ),
}

export const RECEIPTS: BlockPart = {
  field: 'receipts',
  name: 'receipts',
  maxItems: 256,
  hash: hashReceipts,
  promised: ({ receiptsRoot }) => keyOf(receiptsRoot),
  empty: ({ receiptsRoot }) => (receiptsRoot.equals(EMPTY_TRIE_ROOT) ? NO_RECEIPTS : undefined),
  isServedBy: (peer) => peer.features.receipts,
  request: (peer, headers, options) => peer.getReceipts(headers, options),
}

export function fetchInto(
  buffer: BlockBuffer,
  part: BlockPart,
  jobs: JobRunner,
  onFilled: () => void,
): FetchKind<Slot, Bytes[]> {
  const { field, name, maxItems } = part
  return {
    name,
    maxItems,
    admits: (slot) => buffer.admits(slot),
    canServe: (peer, { header }) => part.isServedBy(peer) && header.number >= peer.earliestBlock,
    request: (peer, slots, options) =>
      part.request(
        peer,
        slots.map(({ header }) => header),
        options,
      ),
    count: (parts) => parts.length,
    async accept(parts, slots) {
      const promised = slots.map(({ header }) => part.promised(header))
      const roots = await jobs.run(part.hash, { parts, promised }, { urgent: true })
      let position = -1
      for (const [index, bytes] of parts.entries()) {
        position = promised.indexOf(roots[index] ?? '', position + 1)
        const slot = slots[position]
        if (!slot) throw new PeerFault('misbehaved', 'WRONG_PART', `it sent ${name} that do not match their headers`)
        buffer.fill(slot, field, bytes)
        buffer.observe(bytes)
        onFilled()
      }
    },
    isDone: (slot) => slot[field] !== undefined,
  }
}
