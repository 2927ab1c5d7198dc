import type { Bytes } from '../src/primitives/bytes.ts'

/** One way into a parser. */
export interface Entrance {
  readonly name: string
  /** A valid input, which `feed` must take without throwing. */
  readonly seed: Bytes
  feed(input: Bytes): unknown
}

export interface Target {
  /** What the inputs are, so that most mutations can keep them well formed. */
  readonly format: 'bytes' | 'rlp' | 'json'
  /** The codes of the `KeelsonError`s that it refuses input with. Any other error is a crash. */
  readonly refusals: readonly string[]
  readonly entrances: readonly Entrance[]
  close?(): unknown
}

export interface Input {
  /** An index into the target's entrances. */
  readonly entrance: number
  readonly bytes: Bytes
}

export function entrance(name: string, seed: Bytes | string, feed: Entrance['feed']): Entrance {
  return { name, seed: Buffer.from(seed), feed }
}
