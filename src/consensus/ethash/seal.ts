import { type Hash, toBigInt } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { type Header, type HeaderFields, headerItems } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { LruCache } from '../../runtime/lru.ts'
import { invalidSeal } from '../shared-rules.ts'
import { loadCacheFile, saveCacheFile } from './cache-files.ts'
import { leastDifficulty } from './difficulty.ts'
import { EPOCH_BLOCKS, finalHash, LightCache } from './light-cache.ts'

/** Where `mixHash` and `nonce` stand among a header's items. */
const SEAL_ITEMS_AT = 13

/** Shared by a thread's engines. Two, because a block's uncles can belong to the epoch before. */
const caches = new LruCache<number, LightCache>(2)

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

export function verifyEthashSeal(config: ChainConfig, header: Header, cacheFolder: string | undefined): void {
  const { number, difficulty, nonce, mixHash } = header
  // The checks that need no cache come first. The bomb ties difficulty to height, so to make us build a large cache
  // a header must carry work that doubles with every 100,000 blocks it claims.
  if (difficulty < leastDifficulty(config, number)) throw invalidSeal('difficulty is too low for the block number')
  const sealHash = ethashSealHash(header)
  if (toBigInt(finalHash(sealHash, nonce, mixHash)) > 2n ** 256n / difficulty) {
    throw invalidSeal('proof of work does not meet the difficulty')
  }
  const cache = cacheFor(Math.floor(number / EPOCH_BLOCKS), cacheFolder)
  if (!cache.mixHash(sealHash, nonce).equals(mixHash)) throw invalidSeal('proof of work has the wrong mix hash')
}
