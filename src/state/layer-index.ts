import type { Bytes } from '../primitives/bytes.ts'
import { DIRECTORY_ENTRY_BYTES } from './layer-codec.ts'

/** The fields of an entry. `OLDER` is the next entry in its bucket. */
const [FINGERPRINT, OLDER, LAYER, OFFSET, LENGTH] = [0, 1, 2, 3, 4]
const FIELDS = 5
const NONE = -1
const FIRST_CAPACITY = 64

/**
 * One hash table over the entries of many layers, so that a read costs the same however many there are. It holds 24 bytes
 * for each entry, and none of their keys or values.
 */
export class LayerIndex<Layer> {
  /** In the order that they were added. */
  readonly layers: Layer[] = []
  size = 0
  private entries = new Int32Array(FIRST_CAPACITY * FIELDS)
  private buckets = new Int32Array(FIRST_CAPACITY).fill(NONE)

  add(layer: Layer, directory: Bytes): void {
    this.reserve(this.size + directory.length / DIRECTORY_ENTRY_BYTES)
    const { entries } = this
    const ordinal = this.layers.push(layer) - 1
    const view = new DataView(directory.buffer, directory.byteOffset, directory.length)
    for (let from = 0; from < directory.length; from += DIRECTORY_ENTRY_BYTES) {
      const at = FIELDS * this.size++
      entries[at + FINGERPRINT] = view.getInt32(from, true)
      entries[at + LAYER] = ordinal
      entries[at + OFFSET] = view.getInt32(from + 4, true)
      entries[at + LENGTH] = view.getInt32(from + 8, true)
      this.link(at)
    }
  }

  /** Offers the entries with a fingerprint, newest first, until `take` gives a result. */
  find<Result>(
    fingerprint: number,
    take: (layer: Layer, offset: number, length: number) => Result | undefined,
  ): Result | undefined {
    const { entries, buckets } = this
    for (
      let at = buckets[fingerprint & (buckets.length - 1)] as number;
      at !== NONE;
      at = entries[at + OLDER] as number
    ) {
      if (entries[at + FINGERPRINT] !== fingerprint) continue
      const layer = this.layers[entries[at + LAYER] as number] as Layer
      const result = take(layer, entries[at + OFFSET] as number, entries[at + LENGTH] as number)
      if (result !== undefined) return result
    }
    return undefined
  }

  private link(at: number): void {
    const { entries, buckets } = this
    const bucket = (entries[at + FINGERPRINT] as number) & (buckets.length - 1)
    entries[at + OLDER] = buckets[bucket] as number
    buckets[bucket] = at
  }

  private reserve(size: number): void {
    if (size <= this.buckets.length) return
    const capacity = 2 ** Math.ceil(Math.log2(size))
    const entries = new Int32Array(capacity * FIELDS)
    entries.set(this.entries)
    this.entries = entries
    this.buckets = new Int32Array(capacity).fill(NONE)
    for (let at = 0; at < FIELDS * this.size; at += FIELDS) this.link(at)
  }
}
