// A thread that ends inside an LMDB write never finishes ending: the library waits for a lock that the thread itself
// holds. No event tells of it, and the process can no longer exit. So the chain thread writes only behind this gate.
import type { MessagePort } from 'node:worker_threads'
import type { Log } from '../../runtime/log.ts'
import { MINUTE_MS } from '../../runtime/units.ts'

/** One number in memory that both threads share. */
export type WriteGate = Int32Array

const OPEN = 0
const WRITING = 1
const SHUT = 2
/** Many times what a request takes. */
const MAX_WAIT_MS = MINUTE_MS

/** For the chain thread. Once the gate is shut it waits, to be ended. */
export function behindGate<T>(gate: WriteGate, work: () => T): T {
  while (Atomics.compareExchange(gate, 0, OPEN, WRITING) !== OPEN) Atomics.wait(gate, 0, SHUT)
  try {
    return work()
  } finally {
    Atomics.store(gate, 0, OPEN)
    Atomics.notify(gate, 0)
  }
}

/** Those whose gates are not shut yet. `process.exit` ends every thread, wherever it is. */
const keepers = new Set<GateKeeper>()
process.on('exit', () => {
  for (const keeper of keepers) keeper.shut()
})

/** The main thread's side. */
export class GateKeeper {
  readonly gate: WriteGate = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
  private readonly log: Log

  constructor(log: Log) {
    this.log = log
    keepers.add(this)
  }

  /** Takes a port that the chain thread holds the other end of, and so closes when that thread starts to end. */
  watch(lifeline: MessagePort): void {
    lifeline.on('close', () => Atomics.load(this.gate, 0) === WRITING && this.giveUp()).unref()
  }

  /** Blocks until the write in progress has ended, and lets no other start. The thread may then be ended. */
  shut(): void {
    keepers.delete(this)
    while (Atomics.compareExchange(this.gate, 0, OPEN, SHUT) === WRITING) {
      if (Atomics.wait(this.gate, 0, WRITING, MAX_WAIT_MS) === 'timed-out') this.giveUp()
    }
  }

  private giveUp(): void {
    this.log.error(
      'The chain thread ended or hung in a write, perhaps out of memory: start again with a smaller --cache',
    )
    process.kill(process.pid, 'SIGKILL')
  }
}
