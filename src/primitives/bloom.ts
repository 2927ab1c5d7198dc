import type { Bytes } from './bytes.ts'
import { BLOOM_BYTES } from './header.ts'
import { keccak256 } from './keccak.ts'

export const BLOOM_BITS = 8 * BLOOM_BYTES

/** The three bits that an address or topic sets, counted from the bloom's last byte. */
export function bloomBitsOf(term: Bytes): number[] {
  const hash = keccak256(term)
  return [hash.readUInt16BE(0) % BLOOM_BITS, hash.readUInt16BE(2) % BLOOM_BITS, hash.readUInt16BE(4) % BLOOM_BITS]
}

const byteOf = (bit: number): number => BLOOM_BYTES - 1 - (bit >> 3)

export function hasBloomBit(bloom: Bytes, bit: number): boolean {
  return ((bloom[byteOf(bit)] as number) & (1 << (bit & 7))) !== 0
}

function addTerm(bloom: Bytes, term: Bytes): void {
  for (const bit of bloomBitsOf(term)) bloom[byteOf(bit)] = (bloom[byteOf(bit)] as number) | (1 << (bit & 7))
}

export function logsBloom(logs: readonly { address: Bytes; topics: readonly Bytes[] }[]): Bytes {
  const bloom = Buffer.allocUnsafe(BLOOM_BYTES).fill(0)
  for (const log of logs) {
    addTerm(bloom, log.address)
    for (const topic of log.topics) addTerm(bloom, topic)
  }
  return bloom
}

export function mergeBlooms(blooms: readonly Bytes[]): Bytes {
  const merged = Buffer.alloc(BLOOM_BYTES)
  for (const bloom of blooms) {
    for (let i = 0; i < BLOOM_BYTES; i++) merged[i] = (merged[i] as number) | (bloom[i] as number)
  }
  return merged
}
