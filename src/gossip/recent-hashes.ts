import type { Hash } from '../primitives/bytes.ts'
import { type Random, randomInt } from '../runtime/random.ts'

/** In a set of 32,768, one look-up in eight billion is a false match. */
const FINGERPRINT_BYTES = 6

/**
 * Remembers at most `capacity` hashes, and at least the newest half of them. It keeps a number for each hash, in two
 * generations: a node has one of these for each peer, and asks every one about every transaction.
 */
export class RecentHashes {
  private readonly generationSize: number
  /** The engine hashes numbers with no seed, so without it a peer could aim all its hashes at one bucket. */
  private readonly salt: number
  private young = new Set<number>()
  private old = new Set<number>()

  constructor(capacity: number, random: Random) {
    this.generationSize = capacity / 2
    this.salt = randomInt(random, 256 ** FINGERPRINT_BYTES)
  }

  get size(): number {
    return this.young.size + this.old.size
  }

  has(hash: Hash): boolean {
    const fingerprint = this.fingerprintOf(hash)
    return this.young.has(fingerprint) || this.old.has(fingerprint)
  }

  add(hash: Hash): void {
    if (this.young.size >= this.generationSize) this.age()
    this.young.add(this.fingerprintOf(hash))
  }

  /** Forgets what was added before the previous call. */
  age(): void {
    this.old = this.young
    this.young = new Set()
  }

  clear(): void {
    this.young.clear()
    this.old.clear()
  }

  private fingerprintOf(hash: Hash): number {
    return hash.readUIntBE(0, FINGERPRINT_BYTES) + this.salt
  }
}
