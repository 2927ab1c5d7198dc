import { type MessagePort, Worker, type WorkerOptions } from 'node:worker_threads'
import type { Tally } from './thread-memory.ts'
import type { Answer, Assignment, ThreadData } from './thread-messages.ts'

export interface ThreadRecipe {
  /** A module that calls `serveJobs`. */
  readonly file: URL
  readonly setup: unknown
  readonly isBackground?: boolean | undefined
  readonly resourceLimits?: WorkerOptions['resourceLimits']
  /** Is given any port that a thread posts. */
  readonly onPort?: ((port: MessagePort) => void) | undefined
}

export interface ThreadEvents {
  ready(): void
  answered(answer: Answer): void
  /** The thread is gone, and so are its descriptors. */
  ended(cause: unknown, wasAsked: boolean): void
}

/** The main thread's handle on one worker, which keeps the process alive only while it starts or has a job. */
export class PoolThread {
  private readonly worker: Worker
  private readonly stop = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
  state: 'starting' | 'idle' | 'busy' | 'ending' = 'starting'

  constructor({ file, setup, isBackground, resourceLimits, onPort }: ThreadRecipe, tally: Tally, events: ThreadEvents) {
    this.worker = new Worker(file, {
      workerData: { setup, stop: this.stop, tally, isBackground } satisfies ThreadData,
      // Flags such as --input-type or a test runner's loader are not for these threads.
      execArgv: process.execArgv.filter((flag) => flag.startsWith('--cpu-prof')),
      resourceLimits,
    })
    let failure: unknown
    const hear = (message: 'ready' | Answer): void => {
      if (this.state === 'ending') return
      this.state = 'idle'
      this.worker.unref()
      if (message === 'ready') events.ready()
      else events.answered(message)
    }
    this.worker.on('message', (message: 'ready' | Answer | MessagePort) => {
      if (message !== 'ready' && 'postMessage' in message) onPort?.(message)
      // Node takes a thousand messages in a row from a thread that answers as fast as it is asked.
      else if (isBackground) setImmediate(hear, message)
      else hear(message)
    })
    this.worker.on('error', (error) => (failure = error))
    this.worker.on('exit', (code) => {
      const wasAsked = this.state === 'ending'
      this.state = 'ending'
      events.ended(failure ?? new Error(`it exited with code ${code}`), wasAsked)
    })
  }

  assign(assignment: Assignment): void {
    this.state = 'busy'
    Atomics.store(this.stop, 0, 0)
    this.worker.ref()
    this.worker.postMessage(assignment, [assignment.request.bytes])
  }

  /** Makes its job throw at the next checkpoint. */
  interrupt(): void {
    Atomics.store(this.stop, 0, 1)
  }

  /** A thread that is ended while it loads modules leaves their files open, so only closing does that. */
  async end(): Promise<void> {
    this.state = 'ending'
    this.worker.ref()
    await this.worker.terminate()
  }
}
