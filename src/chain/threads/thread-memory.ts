// A worker's part in bounding the memory of replies, which are at their largest while it puts them together.
import { KeelsonError } from '../../runtime/errors.ts'
import { collectGarbageOver } from '../../runtime/garbage.ts'
import { KiB, MiB } from '../../runtime/units.ts'

/** Over all of a pool's threads. Past it, only the largest reply and small ones may grow. */
const MAX_GATHERED_BYTES = 64 * MiB
const SMALL_REPLY_BYTES = 4 * MiB
const MAX_GARBAGE_BYTES = 32 * MiB

/** Memory that a pool's threads share, with the KiB that each has gathered, and this thread's place in it. */
export interface Tally {
  readonly cells: Int32Array
  readonly place: number
}

/** For one job. What it gives counts more bytes of the reply, and throws `BUSY` if there is no room for them. */
export function gatherer({ cells, place }: Tally): (bytes: number) => void {
  let total = 0
  return (bytes) => {
    total += bytes
    if (total <= SMALL_REPLY_BYTES) return
    const own = Math.floor(total / KiB)
    cells[place] = own
    if (cells.reduce((sum, cell) => sum + cell) * KiB <= MAX_GATHERED_BYTES || !cells.some((cell) => cell > own)) return
    throw new KeelsonError('BUSY', 'the node is busy with other large replies: try again, or ask for less')
  }
}

export function releaseGathered({ cells, place }: Tally): void {
  if (cells[place] === 0) return
  collectGarbageOver(MAX_GARBAGE_BYTES)
  cells[place] = 0
}
