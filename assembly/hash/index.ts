// Keccak-256 for JavaScript callers, who copy their input into a fixed window.
import { absorbBlocks, absorbLast, keccak256, RATE_256 } from '../shared/keccak'

/** A whole number of blocks, so that a long message can be fed window by window. */
export const WINDOW_BYTES: usize = 136 * 256
export const WINDOW = memory.data(136 * 256, 8)
/** The sponge. After `hash` or `finish` it starts with the digest. */
export const STATE = memory.data(200, 8)

export function hash(length: usize): void {
  keccak256(WINDOW, length, STATE)
}

export function absorb(length: usize): void {
  absorbBlocks(STATE, RATE_256, WINDOW, length)
}

export function finish(length: usize): void {
  absorbLast(STATE, RATE_256, WINDOW, length)
}
