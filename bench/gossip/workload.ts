import { type Bytes, type Hash, type Key, keyOf } from '../../src/primitives/bytes.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { type Transaction, TxType } from '../../src/primitives/transaction.ts'
import { Feed } from '../../src/runtime/feed.ts'
import { LruCache } from '../../src/runtime/lru.ts'
import type { Random } from '../../src/runtime/random.ts'
import { DEFAULT_LIMITS } from '../../src/txpool/limits.ts'
import { BYTES_PER_BLOB, summarize } from '../../src/txpool/network-form.ts'
import type { PooledTransaction, Verdict } from '../../src/txpool/types.ts'

/** Twenty quantiles of the 508 transactions in eight mainnet blocks between 21,230,867 and 25,229,957. */
const MAINNET_BYTES = [
  109, 115, 116, 117, 119, 120, 121, 170, 178, 179, 181, 182, 183, 207, 274, 307, 371, 381, 822, 2865,
]
/** The type byte and the RLP prefixes, near enough. */
const ENVELOPE_BYTES = 5

/** Gossip reads only a transaction's type and length, so its fields are random bytes. */
export function ordinaryTransaction(random: Random, index: number): Bytes {
  const bytes = MAINNET_BYTES[index % MAINNET_BYTES.length] as number
  return encodeRlp([random.bytes(bytes - ENVELOPE_BYTES)], TxType.dynamicFee)
}

export function blobTransaction(random: Random): Bytes {
  return encodeRlp([[random.bytes(150)], [Buffer.alloc(BYTES_PER_BLOB)], [], []], TxType.blob)
}

/** Takes every transaction, and forgets the oldest. Two hundred real pools would spend the whole run on signatures. */
export class TrustingPool {
  readonly capacity = DEFAULT_LIMITS.globalSlots + DEFAULT_LIMITS.globalQueue
  readonly announceable = new Feed<readonly PooledTransaction[]>()
  private readonly held = new LruCache<Key, PooledTransaction>(this.capacity)

  has(hash: Hash): boolean {
    return this.held.has(keyOf(hash))
  }

  get(hash: Hash): PooledTransaction | undefined {
    return this.held.get(keyOf(hash))
  }

  /** Every peer joins before the first transaction. */
  pending(): PooledTransaction[] {
    return []
  }

  async addRemote(batch: readonly Bytes[]): Promise<Verdict[]> {
    const added: PooledTransaction[] = []
    const verdicts = batch.map((encoded): Verdict => {
      const summary = summarize(encoded)
      if (this.has(summary.hash)) return { kind: 'known' }
      const pooled = { ...summary, encoded, sender: summary.hash, tx: {} as Transaction }
      this.held.set(keyOf(summary.hash), pooled)
      added.push(pooled)
      return { kind: 'accepted' }
    })
    if (added.length > 0) this.announceable.emit(added)
    return verdicts
  }
}
