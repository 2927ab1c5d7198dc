// Contracts find a mapping's entry by hashing two words, and hash the same two again to write what they have read.
import { keccak256 } from '../shared/keccak'
import { copyWord, equals, readBigEndian, WORD } from './word'

const PLACE_BITS = 10
/** An input and its hash, as a word. A hash of zero marks a place that is empty. */
const PLACE_BYTES: usize = 96
const TABLE = memory.data(96 << 10, 32)

/** Keccak-256 of the two words at `input`, written as a word. A newcomer replaces whatever had its place. */
export function hashPair(word: usize, input: usize): void {
  const mixed = load<u64>(input, 24) ^ rotl<u64>(load<u64>(input, 56), 29) ^ load<u64>(input, 8)
  const place = TABLE + usize((u32(mixed ^ (mixed >> 32)) * 0x9e3779b1) >> (32 - PLACE_BITS)) * PLACE_BYTES
  const hash = place + 2 * WORD
  if (!equals(place, input) || !equals(place + WORD, input + WORD) || load<u64>(hash) === 0) {
    copyWord(place, input)
    copyWord(place + WORD, input + WORD)
    keccak256(input, 2 * WORD, hash)
    readBigEndian(hash, hash)
  }
  copyWord(word, hash)
}
