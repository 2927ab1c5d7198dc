import { type Hash, type Key, keyOf, toBigInt } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { type Header, type HeaderFields, headerItems } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { LruCache } from '../../runtime/lru.ts'
import { invalidSeal } from '../shared-rules.ts'
import { loadCacheFile, saveCacheFile } from './cache-files.ts'
import { leastDifficulty } from './difficulty.ts'
import { EPOCH_BLOCKS, finalHash, LightCache, type Work } from './light-cache.ts'

/** Where `mixHash` and `nonce` stand among a header's items. */
const SEAL_ITEMS_AT = 13

/** Shared by a thread's engines. Two, because a block's uncles can belong to the epoch before. */
const caches = new LruCache<number, LightCache>(2)

/** More than one request for headers brings. */
const MAX_PROVEN = 2048
/** Headers whose mix hash was found right, by hash. */
const proven = new LruCache<Key, true>(MAX_PROVEN)

/** The hash that a miner works on: the header without its seal. */
export function ethashSealHash(header: HeaderFields): Hash {
  return keccak256(encodeRlp(headerItems(header).toSpliced(SEAL_ITEMS_AT, 2)))
}

function cacheFor(epoch: number, folder: string | undefined): LightCache {
  const known = caches.get(epoch)
  if (known) return known
  const cache = new LightCache(epoch)
  if (folder === undefined || !loadCacheFile(folder, epoch, cache.bytes)) {
    cache.generate()
    if (folder !== undefined) saveCacheFile(folder, epoch, cache.bytes)
  }
  caches.set(epoch, cache)
  return cache
}

const epochOf = (header: Header): number => Math.floor(header.number / EPOCH_BLOCKS)
const workOf = (header: Header): Work => ({ sealHash: ethashSealHash(header), nonce: header.nonce })

/**
 * The checks that need no cache. The bomb ties difficulty to height, so to make us build a large cache a header must
 * carry work that doubles with every 100,000 blocks that it claims.
 */
function findShortfall(config: ChainConfig, header: Header): string | undefined {
  if (header.difficulty < leastDifficulty(config, header.number)) return 'difficulty is too low for the block number'
  const result = toBigInt(finalHash(workOf(header), header.mixHash))
  return result > 2n ** 256n / header.difficulty ? 'proof of work does not meet the difficulty' : undefined
}

function proveMixHashes(cache: LightCache, headers: readonly Header[]): void {
  const mixHashes = cache.mixHashes(headers.map(workOf))
  for (const [i, header] of headers.entries()) {
    if (mixHashes[i]?.equals(header.mixHash)) proven.set(keyOf(header.hash), true)
  }
}

/** Does the slow part for a run of headers together, up to the first that is plainly bad or of another epoch. */
export function prepareEthashSeals(config: ChainConfig, headers: Iterable<Header>, cacheFolder?: string): void {
  const run: Header[] = []
  for (const header of headers) {
    if (findShortfall(config, header) || epochOf(header) !== epochOf(run[0] ?? header)) break
    if (!proven.has(keyOf(header.hash))) run.push(header)
    if (run.length === MAX_PROVEN) break
  }
  if (run[0]) proveMixHashes(cacheFor(epochOf(run[0]), cacheFolder), run)
}

export function verifyEthashSeal(config: ChainConfig, header: Header, cacheFolder?: string): void {
  const shortfall = findShortfall(config, header)
  if (shortfall) throw invalidSeal(shortfall)
  const key = keyOf(header.hash)
  if (!proven.has(key)) proveMixHashes(cacheFor(epochOf(header), cacheFolder), [header])
  if (!proven.has(key)) throw invalidSeal('proof of work has the wrong mix hash')
}
