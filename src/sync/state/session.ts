import type { JobRunner } from '../../chain/jobs.ts'
import type { Hash } from '../../primitives/bytes.ts'
import type { Snap } from '../../protocols/snap/types.ts'
import type { FetchKind, FetchQueue } from '../fetch-queue.ts'
import type { StateCounts } from '../types.ts'
import type { StateWriter } from './state-writer.ts'

/** What the parts of the download of one state root share. */
export interface StateSession {
  readonly root: Hash
  /** Undefined in a fast sync, which asks for everything by hash over eth. */
  readonly snap: Snap | undefined
  readonly jobs: JobRunner
  readonly writer: StateWriter
  readonly counts: StateCounts
  isHealing(): boolean
  /** A queue that is closed with the session. Replies that come after that are ignored. */
  queue<Item, Reply>(kind: FetchKind<Item, Reply>): FetchQueue<Item, Reply>
}
