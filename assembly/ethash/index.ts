// Ethash verification from the light cache (Yellow Paper, appendix J). An instance holds one epoch's cache.
import { keccak256, keccak512 } from '../shared/keccak'

const ROW_BYTES: usize = 64
const CACHE_ROUNDS = 3
const DATASET_PARENTS: u32 = 256
const ACCESSES: u32 = 64
const FNV_PRIME: u32 = 0x01000193

/** The epoch's seed; or a seal hash, then a little-endian nonce, then for `computeFinalHash` a mix hash. */
export const INPUT = memory.data(72, 16)
export const OUTPUT = memory.data(32, 16)

/** The hash of the seal hash and nonce, with room after it for the mix hash. */
const seed = memory.data(96, 16)
const mix = memory.data(128, 16)
/** Two dataset items, which one access reads together. */
const page = memory.data(128, 64)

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
        v128.store(mix + at, v128.xor(v128.load(previous + at), v128.load(chosen + at)))
      }
      keccak512(mix, ROW_BYTES, row)
    }
  }
}

function startItem(item: usize, index: u32): void {
  memory.copy(item, rowAt(index), ROW_BYTES)
  store<u32>(item, load<u32>(item) ^ index)
  keccak512(item, ROW_BYTES, item)
}

/** The time goes in waiting for random reads, so the two items advance in step and their reads overlap. */
function computePage(pageIndex: u32): void {
  const first = pageIndex * 2
  const second = first + 1
  const upper = page + ROW_BYTES
  startItem(page, first)
  startItem(upper, second)
  for (let parent: u32 = 0; parent < DATASET_PARENTS; parent++) {
    const word = usize(parent % 16) * 4
    const firstRow = inline.always(rowAt(fnv(first ^ parent, load<u32>(page + word))))
    const secondRow = inline.always(rowAt(fnv(second ^ parent, load<u32>(upper + word))))
    inline.always(fnvRow(page, firstRow))
    inline.always(fnvRow(upper, secondRow))
  }
  keccak512(page, ROW_BYTES, page)
  keccak512(upper, ROW_BYTES, upper)
}

export function computeMixHash(datasetPages: u32): void {
  keccak512(INPUT, 40, seed)
  memory.copy(mix, seed, ROW_BYTES)
  memory.copy(mix + ROW_BYTES, seed, ROW_BYTES)
  for (let access: u32 = 0; access < ACCESSES; access++) {
    computePage(fnv(access ^ load<u32>(seed), load<u32>(mix + usize(access % 32) * 4)) % datasetPages)
    fnvRow(mix, page)
    fnvRow(mix + ROW_BYTES, page + ROW_BYTES)
  }
  for (let word: usize = 0; word < 8; word++) {
    const at = mix + word * 16
    store<u32>(OUTPUT + word * 4, fnv(fnv(fnv(load<u32>(at), load<u32>(at, 4)), load<u32>(at, 8)), load<u32>(at, 12)))
  }
}

export function computeFinalHash(): void {
  keccak512(INPUT, 40, seed)
  memory.copy(seed + ROW_BYTES, INPUT + 40, 32)
  keccak256(seed, 96, OUTPUT)
}
