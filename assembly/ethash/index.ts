// Ethash verification from the light cache (Yellow Paper, appendix J). An instance holds one epoch's cache.
import { keccak256, keccak512 } from '../shared/keccak'

const ROW_BYTES: usize = 64
const CACHE_ROUNDS = 3
const DATASET_PARENTS: u32 = 256
const ACCESSES: u32 = 64
const FNV_PRIME: u32 = 0x01000193

/** Seals worked on together. Each waits on two random reads at a time, and a core can have about 16 under way. */
export const MAX_SEALS: u32 = 8
/** A seal hash, then a little-endian nonce. */
const SEAL_BYTES: usize = 40
const PAGE_BYTES: usize = 128

/** The epoch's seed; or seals; or for `computeFinalHash` one seal and its mix hash. */
export const INPUT = memory.data(8 * 40, 16)
/** A hash for each seal. */
export const OUTPUT = memory.data(8 * 32, 16)

const scratch = memory.data(96, 16)
/** For each seal: the first word of its seed, its mix, and the two dataset items that one access reads. */
const seedWords = memory.data(8 * 4, 4)
const mixes = memory.data(8 * 128, 16)
const items = memory.data(8 * 128, 64)
/** For each item: its index in the dataset, and the row that it reads next. */
const itemIndexes = memory.data(16 * 4, 4)
const nextRows = memory.data(16 * 4, 4)
const touched = memory.data(4, 4)

let cache: usize = 0
let rows: u32 = 0

function rowAt(index: u32): usize {
  return cache + usize(index % rows) * ROW_BYTES
}

function fnv(a: u32, b: u32): u32 {
  return (a * FNV_PRIME) ^ b
}

function fnvLanes(target: usize, source: usize, prime: v128): void {
  v128.store(target, v128.xor(i32x4.mul(v128.load(target), prime), v128.load(source)))
}

/** Folds 64 bytes into 64 bytes, word by word. */
function fnvRow(target: usize, source: usize): void {
  const prime = i32x4.splat(FNV_PRIME)
  inline.always(fnvLanes(target, source, prime))
  inline.always(fnvLanes(target + 16, source + 16, prime))
  inline.always(fnvLanes(target + 32, source + 32, prime))
  inline.always(fnvLanes(target + 48, source + 48, prime))
}

/** Makes room for the cache and returns where it starts. Rows are aligned with the processor's cache lines. */
export function reserveCache(rowCount: u32): usize {
  rows = rowCount
  cache = (heap.alloc(usize(rowCount + 1) * ROW_BYTES) + ROW_BYTES - 1) & ~(ROW_BYTES - 1)
  return cache
}

export function generateCache(): void {
  keccak512(INPUT, 32, cache)
  for (let i: u32 = 1; i < rows; i++) keccak512(rowAt(i - 1), ROW_BYTES, rowAt(i))
  for (let round = 0; round < CACHE_ROUNDS; round++) {
    for (let i: u32 = 0; i < rows; i++) {
      const row = rowAt(i)
      const previous = rowAt(i + rows - 1)
      const chosen = rowAt(load<u32>(row))
      for (let at: usize = 0; at < ROW_BYTES; at += 16) {
        v128.store(scratch + at, v128.xor(v128.load(previous + at), v128.load(chosen + at)))
      }
      keccak512(scratch, ROW_BYTES, row)
    }
  }
}

function startItem(slot: usize, index: u32): void {
  const item = items + slot * ROW_BYTES
  store<u32>(itemIndexes + slot * 4, index)
  memory.copy(item, rowAt(index), ROW_BYTES)
  store<u32>(item, load<u32>(item) ^ index)
  keccak512(item, ROW_BYTES, item)
}

/** Nearly all the time goes in waiting for memory, so the items advance in step and their reads overlap. */
function finishItems(count: usize): void {
  let sum: u32 = 0
  for (let parent: u32 = 0; parent < DATASET_PARENTS; parent++) {
    const word = items + usize(parent % 16) * 4
    for (let slot: usize = 0; slot < count; slot++) {
      const row = inline.always(
        rowAt(fnv(load<u32>(itemIndexes + slot * 4) ^ parent, load<u32>(word + slot * ROW_BYTES))),
      )
      store<usize>(nextRows + slot * 4, row)
      // WebAssembly has no prefetch instruction, so a read stands in for one.
      sum ^= load<u32>(row)
    }
    for (let slot: usize = 0; slot < count; slot++) {
      inline.always(fnvRow(items + slot * ROW_BYTES, load<usize>(nextRows + slot * 4)))
    }
  }
  store<u32>(touched, sum)
  for (let item = items; item < items + count * ROW_BYTES; item += ROW_BYTES) keccak512(item, ROW_BYTES, item)
}

function compress(mix: usize, output: usize): void {
  for (let word: usize = 0; word < 8; word++) {
    const at = mix + word * 16
    store<u32>(output + word * 4, fnv(fnv(fnv(load<u32>(at), load<u32>(at, 4)), load<u32>(at, 8)), load<u32>(at, 12)))
  }
}

export function computeMixHashes(seals: usize, datasetPages: u32): void {
  for (let seal: usize = 0; seal < seals; seal++) {
    const mix = mixes + seal * PAGE_BYTES
    keccak512(INPUT + seal * SEAL_BYTES, SEAL_BYTES, mix)
    memory.copy(mix + ROW_BYTES, mix, ROW_BYTES)
    store<u32>(seedWords + seal * 4, load<u32>(mix))
  }
  for (let access: u32 = 0; access < ACCESSES; access++) {
    for (let seal: usize = 0; seal < seals; seal++) {
      const mixWord = load<u32>(mixes + seal * PAGE_BYTES + usize(access % 32) * 4)
      const page = fnv(access ^ load<u32>(seedWords + seal * 4), mixWord) % datasetPages
      startItem(2 * seal, 2 * page)
      startItem(2 * seal + 1, 2 * page + 1)
    }
    finishItems(2 * seals)
    for (let at: usize = 0; at < seals * PAGE_BYTES; at += ROW_BYTES) fnvRow(mixes + at, items + at)
  }
  for (let seal: usize = 0; seal < seals; seal++) compress(mixes + seal * PAGE_BYTES, OUTPUT + seal * 32)
}

export function computeFinalHash(): void {
  keccak512(INPUT, SEAL_BYTES, scratch)
  memory.copy(scratch + ROW_BYTES, INPUT + SEAL_BYTES, 32)
  keccak256(scratch, 96, OUTPUT)
}
