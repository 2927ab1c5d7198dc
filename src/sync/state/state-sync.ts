import type { JobRunner } from '../../chain/jobs.ts'
import type { ChainReader, DownloadWriter, StateDownloadStatus } from '../../chain/types.ts'
import type { Hash } from '../../primitives/bytes.ts'
import type { Snap } from '../../protocols/snap/types.ts'
import { assert, expectDefined } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import { Condition } from '../condition.ts'
import type { FetchQueue } from '../fetch-queue.ts'
import type { Scheduler } from '../scheduler.ts'
import type { StateCounts, StateProgress } from '../types.ts'
import { codeDownload, nodeDownload } from './by-hash.ts'
import { decodeCursors } from './cursors.ts'
import { RangeDownload } from './ranges.ts'
import type { StateSession } from './session.ts'
import { StateWriter } from './state-writer.ts'

export interface StateSyncOptions {
  readonly chain: ChainReader
  readonly downloads: DownloadWriter
  readonly jobs: JobRunner
  /** Leave it out for a fast sync, which is all healing. */
  readonly snap: Snap | undefined
  readonly log: Log
}

/** Accounts stop coming while this much code is wanted, and no more is read from the database at once. */
const MAX_WANTED_CODE = 16_384
/** Healing that outlasts this many pivots is probably losing the race with the chain. */
const SLOW_HEALING_PIVOTS = 4

/** Downloads the state of one pivot after another. Each starts from whatever the last left, even across a restart. */
export class StateSync {
  private readonly options: StateSyncOptions
  readonly counts: StateCounts = {
    accounts: 0,
    accountBytes: 0,
    slots: 0,
    slotBytes: 0,
    codes: 0,
    codeBytes: 0,
    healedCodes: 0,
    healedCodeBytes: 0,
    nodes: 0,
    nodeBytes: 0,
  }
  private describe: (() => Omit<StateProgress, keyof StateCounts | 'bytes'>) | undefined
  private lastHealed: Hash | undefined
  private healedPivots = 0

  constructor(options: StateSyncOptions) {
    this.options = options
  }

  /** Undefined until a download has started. */
  progress(): StateProgress | undefined {
    const { counts } = this
    const bytes = counts.accountBytes + counts.slotBytes + counts.codeBytes + counts.nodeBytes
    return this.describe && { ...counts, bytes, ...this.describe() }
  }

  /** Resolves when the whole state under `root` is stored. To move the pivot, abort `signal` and call it again. */
  async download(
    root: Hash,
    { scheduler, tasks }: { scheduler: Scheduler; tasks: TaskGroup },
    signal: AbortSignal,
  ): Promise<void> {
    const { chain, downloads, jobs, snap } = this.options
    // This also waits for the last pivot's final write, and marks the state as incomplete.
    let storedRoot = (await downloads.importState({})).root
    const status = (): StateDownloadStatus => expectDefined(chain.stateDownload(), 'the download')
    signal.throwIfAborted()

    const changed = new Condition()
    const queues: FetchQueue<unknown, unknown>[] = []
    let ranges: RangeDownload | undefined
    const writer = new StateWriter({
      downloads,
      tasks,
      signal,
      progress: () => ranges?.saveCursors(),
      onWants(wants) {
        storedRoot = wants.root
        codes.want(wants.code.map((hash) => ({ hash })))
        if (ranges) ranges.wantStorage(wants.nodes)
        else nodes.want(wants.nodes)
      },
      onRoom() {
        scheduler.assign()
        changed.notify()
      },
    })
    const queue: StateSession['queue'] = (kind) => {
      const made = scheduler.queue({ ...kind, stallCode: 'STATE_STALLED' })
      queues.push(made)
      return made
    }
    const session: StateSession = { root, snap, jobs, writer, counts: this.counts, queue, isHealing: () => !ranges }
    const codes = codeDownload(session)
    const nodes = nodeDownload(session)
    const settle = (isDone: () => boolean): Promise<void> => {
      scheduler.assign()
      return changed.until(() => writer.isIdle && isDone(), signal)
    }
    const wantStoredCode = (): void =>
      codes.want(
        status()
          .wantedCode(MAX_WANTED_CODE)
          .map((hash) => ({ hash })),
      )
    this.describe = () => ({
      phase: ranges ? 'ranges' : 'healing',
      shareDone: ranges?.shareDone ?? 1,
      pendingNodes: nodes.pending,
      pendingCodes: codes.pending,
    })

    try {
      if (snap && !storedRoot.equals(root)) {
        const download = new RangeDownload(
          session,
          decodeCursors(status().progress),
          () => codes.pending < MAX_WANTED_CODE,
        )
        ranges = download
        await settle(() => download.isDone)
        // An empty write, which saves that the ranges are done.
        writer.add({}, 0)
        await settle(() => true)
        ranges = undefined
      }
      if (!storedRoot.equals(root)) {
        this.noteHealing(root)
        nodes.want([{ owner: '', path: '', hash: root }])
      }
      // Code that an earlier pivot wanted waits until now, when healing has removed the accounts that no peer has.
      do {
        await settle(() => nodes.pending + codes.pending === 0)
        wantStoredCode()
      } while (codes.pending > 0)
      assert(storedRoot.equals(root), 'healing ends at the root that it started from')
    } finally {
      for (const made of queues) scheduler.close(made)
    }
  }

  private noteHealing(root: Hash): void {
    if (this.lastHealed?.equals(root)) return
    this.lastHealed = root
    if (++this.healedPivots % SLOW_HEALING_PIVOTS !== 0) return
    this.options.log.warn(
      'The state changes faster than it is being healed: this needs a faster disk or better peers',
      {
        pivots: this.healedPivots,
        healedNodes: this.counts.nodes,
      },
    )
  }
}
