// The senders of one block, recovered in shared memory by the check threads while the chain thread executes it.
import { decodeBlock } from '../../primitives/block.ts'
import { ADDRESS_BYTES, type Address, type Bytes } from '../../primitives/bytes.ts'
import { InvalidBlockError } from '../../primitives/invalid-block.ts'
import type { Transaction } from '../../primitives/transaction.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { defineJob } from '../jobs.ts'

const FLAG_BYTES = Int32Array.BYTES_PER_ELEMENT

export function badSignature(index: number): InvalidBlockError {
  return new InvalidBlockError('execution', 'BAD_SIGNATURE', `transaction ${index} has a bad signature`)
}

export function splitAddresses(joined: Bytes): Address[] {
  return Array.from({ length: joined.length / ADDRESS_BYTES }, (_, i) =>
    joined.subarray(i * ADDRESS_BYTES, (i + 1) * ADDRESS_BYTES),
  )
}

export function memoryForSenders(count: number): SharedArrayBuffer {
  return new SharedArrayBuffer(FLAG_BYTES + count * (FLAG_BYTES + ADDRESS_BYTES))
}

/** No thread ever waits for another, so one that is busy or dead costs only time. */
export class SharedSenders {
  private readonly transactions: readonly Transaction[]
  /** How many transactions some thread has taken on. */
  private readonly taken: Int32Array
  private readonly isReady: Int32Array
  private readonly addresses: Bytes

  constructor(memory: SharedArrayBuffer, transactions: readonly Transaction[]) {
    this.transactions = transactions
    this.taken = new Int32Array(memory, 0, 1)
    this.isReady = new Int32Array(memory, FLAG_BYTES, transactions.length)
    this.addresses = Buffer.from(memory, FLAG_BYTES + this.isReady.byteLength)
  }

  /** Throws `BAD_SIGNATURE`. While another thread is at work on this sender, it takes on later ones. */
  at(index: number): Address {
    while (Atomics.load(this.isReady, index) === 0) {
      if (!this.recoverNext() && !this.recover(index)) throw badSignature(index)
    }
    return Buffer.from(this.addresses.subarray(index * ADDRESS_BYTES, (index + 1) * ADDRESS_BYTES))
  }

  /** False once every transaction is taken. */
  recoverNext(): boolean {
    const index = Atomics.add(this.taken, 0, 1)
    if (index >= this.transactions.length) return false
    this.recover(index)
    return true
  }

  private recover(index: number): boolean {
    const sender = recoverSender(expectDefined(this.transactions[index], 'a transaction'))
    if (!sender) return false
    this.addresses.set(sender, index * ADDRESS_BYTES)
    Atomics.store(this.isReady, index, 1)
    return true
  }
}

export const helpRecover = defineJob(
  import.meta.url,
  'helpRecover',
  ({ raw, shared }: { raw: Bytes; shared: SharedArrayBuffer }) => {
    const senders = new SharedSenders(shared, decodeBlock(raw).transactions)
    while (senders.recoverNext());
  },
)
