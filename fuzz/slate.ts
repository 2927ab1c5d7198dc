import { MAX_INPUT_BYTES } from './campaign.ts'
import type { Input } from './target.ts'

const [COUNT, ENTRANCE, LENGTH] = [0, 1, 2]
const HEAD_BYTES = 12

/** The input that a thread is running, in memory that outlives the thread's hang or death. */
export class Slate {
  readonly memory: SharedArrayBuffer
  private readonly head: Int32Array
  private readonly bytes: Buffer

  constructor(memory = new SharedArrayBuffer(HEAD_BYTES + MAX_INPUT_BYTES)) {
    this.memory = memory
    this.head = new Int32Array(memory, 0, 3)
    this.bytes = Buffer.from(memory, HEAD_BYTES)
  }

  /** Of the inputs written so far. */
  get count(): number {
    return Atomics.load(this.head, COUNT)
  }

  write({ entrance, bytes }: Input): void {
    this.head[ENTRANCE] = entrance
    this.head[LENGTH] = bytes.copy(this.bytes)
    Atomics.add(this.head, COUNT, 1)
  }

  read(): Input {
    return { entrance: this.head[ENTRANCE] ?? 0, bytes: Buffer.from(this.bytes.subarray(0, this.head[LENGTH])) }
  }
}
