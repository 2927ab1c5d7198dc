import type { DownloadWriter } from '../../chain/types.ts'
import type { Bytes } from '../../primitives/bytes.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import { KiB, MiB } from '../../runtime/units.ts'
import type { StateBatch, StateWants } from '../../state/state-download.ts'

/** A second or two of writing. Downloading pauses while more than this waits. */
const MAX_WAITING_BYTES = 4 * MiB
/** The objects that a larger commit makes would outlive the young generation, and be copied out of it. */
const COMMIT_BYTES = 768 * KiB

type Part = Omit<StateBatch, 'progress'>

interface Waiting {
  readonly part: Part
  readonly bytes: number
  readonly onWritten: (() => void) | undefined
}

export interface StateWriterOptions {
  readonly downloads: Pick<DownloadWriter, 'importState'>
  readonly tasks: TaskGroup
  /** Once it aborts, nothing more is written. */
  readonly signal: AbortSignal
  /** A note to keep with the batch that is about to be written. */
  progress(): Bytes | undefined
  /** Called before the `onWritten` of the batch's parts. */
  onWants(wants: StateWants): void
  onRoom(): void
}

/** Gathers what arrives during one commit into the next. */
export class StateWriter {
  private readonly options: StateWriterOptions
  private readonly waiting: Waiting[] = []
  private waitingBytes = 0
  private isWriting = false

  constructor(options: StateWriterOptions) {
    this.options = options
  }

  get hasRoom(): boolean {
    return this.waitingBytes < MAX_WAITING_BYTES
  }

  get isIdle(): boolean {
    return !this.isWriting
  }

  add(part: Part, bytes: number, onWritten?: () => void): void {
    this.waiting.push({ part, bytes, onWritten })
    this.waitingBytes += bytes
    if (this.isWriting) return
    this.isWriting = true
    this.options.tasks.spawn('write state', () => this.drain())
  }

  private takeCommit(): Waiting[] {
    let count = 0
    let bytes = 0
    while (count < this.waiting.length && bytes < COMMIT_BYTES) bytes += this.waiting[count++]?.bytes ?? 0
    this.waitingBytes -= bytes
    return this.waiting.splice(0, count)
  }

  private async drain(): Promise<void> {
    const { downloads, progress, onWants, onRoom, signal } = this.options
    while (this.waiting.length > 0 && !signal.aborted) {
      const taken = this.takeCommit()
      const writing = downloads.importState({
        ranges: taken.flatMap(({ part }) => part.ranges ?? []),
        nodes: taken.flatMap(({ part }) => part.nodes ?? []),
        codes: taken.flatMap(({ part }) => part.codes ?? []),
        progress: progress(),
      })
      onRoom()
      onWants(await writing)
      for (const { onWritten } of taken) onWritten?.()
    }
    this.isWriting = false
    onRoom()
  }
}
