import { type Bytes, type Key, keyOf } from './bytes.ts'
import { keccak256 } from './keccak.ts'

/** Each is an offset in some buffer. */
type Items = () => Iterable<number>

/** One for each first two bytes of a hash. */
const BUCKETS = 2 ** 16
const MAX_UNBUCKETED = 16_384
const HASHES_PER_PAUSE = 65_536

/**
 * Items with the hashes of their names, in that order. Of those with one name, only the last is given. It holds four
 * bytes for each item, at the price of hashing it three times, and gives undefined as a chance to pause.
 */
export function* inHashOrder(items: Items, nameOf: (item: number) => Bytes): Generator<[Key, number] | undefined> {
  let count = 0
  for (const _ of items()) count++
  const buckets = count > MAX_UNBUCKETED ? yield* bucketed(items, count, nameOf) : [items()]
  for (const bucket of buckets) {
    const last = new Map<Key, number>()
    let hashed = 0
    for (const item of bucket) {
      last.set(keyOf(keccak256(nameOf(item))), item)
      if (++hashed % HASHES_PER_PAUSE === 0) yield
    }
    for (const key of [...last.keys()].sort()) yield [key, last.get(key) as number]
  }
}

/** A counting sort, which keeps the order within a bucket. */
function* bucketed(
  items: Items,
  count: number,
  nameOf: (item: number) => Bytes,
): Generator<undefined, Iterable<number>[]> {
  function* eachWithBucket(visit: (item: number, bucket: number) => void): Generator<undefined> {
    let hashed = 0
    for (const item of items()) {
      visit(item, keccak256(nameOf(item)).readUInt16BE())
      if (++hashed % HASHES_PER_PAUSE === 0) yield
    }
  }
  const sizes = new Uint32Array(BUCKETS)
  yield* eachWithBucket((_, bucket) => (sizes[bucket] as number)++)

  const sorted = new Uint32Array(count)
  let end = 0
  const buckets = Array.from(sizes, (size) => {
    end += size
    return sorted.subarray(end - size, end)
  })
  sizes.fill(0)
  yield* eachWithBucket((item, bucket) => {
    ;(buckets[bucket] as Uint32Array)[(sizes[bucket] as number)++] = item
  })
  return buckets
}
