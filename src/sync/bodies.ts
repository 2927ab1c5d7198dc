import type { JobRunner } from '../chain/jobs.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import type { Bytes } from '../primitives/bytes.ts'
import { hashBodies, promisedRoots } from '../protocols/eth/body-roots.ts'
import type { BlockBuffer, Slot } from './block-buffer.ts'
import type { FetchKind } from './fetch-queue.ts'

/** The most that every client serves in one reply. */
const MAX_BODIES = 128

/** Bodies are hashed off the main thread, and matched by their roots, since some peers skip those that they lack. */
export function bodiesInto(buffer: BlockBuffer, jobs: JobRunner, onFilled: () => void): FetchKind<Slot, Bytes[]> {
  return {
    name: 'block bodies',
    maxItems: MAX_BODIES,
    admits: (slot) => buffer.admits(slot),
    canServe: (peer, { header }) => header.number >= peer.earliestBlock,
    request(peer, slots, options) {
      const hashes = slots.map(({ header }) => header.hash)
      return peer.getBodies(hashes, options)
    },
    count: (bodies) => bodies.length,
    async accept(bodies, slots) {
      const roots = await jobs.run(hashBodies, bodies, { urgent: true })
      const promised = slots.map(({ header }) => promisedRoots(header))
      let position = -1
      for (const [index, body] of bodies.entries()) {
        position = promised.indexOf(roots[index] ?? '', position + 1)
        const slot = slots[position]
        if (!slot) throw new PeerFault('misbehaved', 'WRONG_BODY', 'it sent a body that does not match its header')
        buffer.fill(slot, body)
        buffer.observe(body)
        onFilled()
      }
    },
    isDone: (slot) => slot.raw !== undefined,
  }
}
