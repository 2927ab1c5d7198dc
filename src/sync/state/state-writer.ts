import type { DownloadWriter } from '../../chain/types.ts'
import type { Bytes } from '../../primitives/bytes.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import { MiB } from '../../runtime/units.ts'
import type { StateBatch, StateWants } from '../../state/state-download.ts'

/** A second or two of writing. Downloading pauses while more than this waits. */
const MAX_WAITING_BYTES = 4 * MiB

type Part = Omit<StateBatch, 'progress'>

interface Waiting {
  readonly part: Part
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
  private waiting: Waiting[] = []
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
    this.waiting.push({ part, onWritten })
    this.waitingBytes += bytes
    if (this.isWriting) return
    this.isWriting = true
    this.options.tasks.spawn('write state', () => this.drain())
  }

  private async drain(): Promise<void> {
    const { downloads, progress, onWants, onRoom, signal } = this.options
    while (this.waiting.length > 0 && !signal.aborted) {
      const taken = this.waiting
      this.waiting = []
      this.waitingBytes = 0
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
