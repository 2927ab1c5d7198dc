import { createCipheriv, createHash, randomBytes } from 'node:crypto'

/** Randomness, passed in so that a run can be replayed from its seed. */
export interface Random {
  bytes(length: number): Buffer
  /** Uniform in [0, 1). */
  float(): number
}

/** Drawing in bulk spares a native call for each number. */
const FLOAT_POOL_BYTES = 6 * 256

function randomFrom(bytes: (length: number) => Buffer): Random {
  let pool: Buffer = Buffer.alloc(0)
  let used = 0
  return {
    bytes,
    float() {
      if (used === pool.length) {
        pool = bytes(FLOAT_POOL_BYTES)
        used = 0
      }
      used += 6
      return pool.readUIntBE(used - 6, 6) / 2 ** 48
    },
  }
}

export const systemRandom: Random = randomFrom((length) => randomBytes(length))

/** The same seed gives the same stream. Never use it for real keys. */
export function seededRandom(seed: number | string): Random {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16))
  return randomFrom((length) => stream.update(Buffer.alloc(length)))
}

/** Uniform in [0, bound). */
export function randomInt(random: Random, bound: number): number {
  return Math.floor(random.float() * bound)
}

export function pick<T>(random: Random, items: readonly T[]): T | undefined {
  return items[randomInt(random, items.length)]
}

export function shuffled<T>(random: Random, items: Iterable<T>): T[] {
  const result = [...items]
  for (let i = result.length - 1; i > 0; i--) {
    const j = randomInt(random, i + 1)
    ;[result[i], result[j]] = [result[j] as T, result[i] as T]
  }
  return result
}
