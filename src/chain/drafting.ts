// While catching up, one thread imports blocks into a draft as the chain thread commits the draft before it.
import { gasUsedBy } from '../primitives/block.ts'
import type { Bytes } from '../primitives/bytes.ts'
import type { Commit } from './importer.ts'
import type { DraftOutput, DraftRequest } from './write-jobs.ts'

export interface Draft extends DraftOutput {
  /** To be reported once the writes are on disk. */
  readonly commits: readonly Commit[]
}

export type Drafter = (request: DraftRequest) => Promise<Draft>

/** A request's place in the queue of writes. */
export interface Turn {
  /** Settles when every earlier request has. */
  readonly earlier: Promise<unknown>
  /** The request just before, if it is drafted too and has not settled. */
  readonly previous: DraftedRequest | undefined
}

export interface DraftedRequest {
  /** Undefined if the chain thread must import the blocks itself. */
  readonly draft: Promise<Draft | undefined>
  /** Whether the draft reached the disk. */
  readonly committed: Promise<boolean>
}

/** While one batch is committed, the next executes and a third has its signatures checked. */
export const IMPORTS_IN_FLIGHT = 3
/** About a tenth of a second of work. Less would not repay starting the thread. */
const MIN_DRAFTED_GAS = 30_000_000
/** What a byte of a block costs to import, as gas, so that many empty blocks count too. */
const GAS_PER_BYTE = 200

export function isWorthDrafting(blocks: readonly Bytes[]): boolean {
  return (
    blocks.length > 1 &&
    blocks.reduce((sum, raw) => sum + gasUsedBy(raw) + GAS_PER_BYTE * raw.length, 0) >= MIN_DRAFTED_GAS
  )
}

/**
 * A draft that is right for the database as it will be at the request's turn, or else undefined. Whatever goes wrong
 * here, the chain thread meets it again and reports it.
 */
export async function draftAhead(
  drafter: Drafter,
  request: Promise<Omit<DraftRequest, 'followsLast'>>,
  { earlier, previous }: Turn,
): Promise<Draft | undefined> {
  try {
    const [ready, last] = await Promise.all([request, previous?.draft])
    if (!last) await earlier
    const draft = await drafter({ ...ready, followsLast: last !== undefined })
    return !last || (await previous?.committed) ? draft : undefined
  } catch {
    return undefined
  }
}
