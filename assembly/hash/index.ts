// Keccak-256 for JavaScript callers, who copy their input into a fixed window.
import { clear, keccak256, mixBlock, RATE_256, squeeze } from '../shared/keccak'
import { permute, STATE } from '../shared/keccak-permutation'

export { STATE }

/** A whole number of blocks, so that a long message can be fed window by window. */
export const WINDOW_BYTES: usize = 136 * 256
export const WINDOW = memory.data(136 * 256, 8)
/** Enough to make the cost of a call, and of an odd message out, small. */
export const MAX_MESSAGES: usize = 128
/** For messages that lie end to end in the window: the offset at which each starts, and then the end of the last. */
export const BOUNDS = memory.data(129 * 4, 4)
export const DIGESTS = memory.data(128 * 32, 8)

export function hash(length: usize): void {
  keccak256(WINDOW, length, DIGESTS)
}

export function begin(): void {
  clear<u64>(STATE)
}

/** Absorbs the whole blocks among the window's first bytes. */
export function absorb(length: usize): void {
  for (let taken: usize = 0; taken + RATE_256 <= length; taken += RATE_256) {
    mixBlock<u64>(STATE, RATE_256, WINDOW + taken, RATE_256)
    permute<u64>()
  }
}

/** Absorbs the end of a message, which is shorter than a block. */
export function finish(length: usize): void {
  mixBlock<u64>(STATE, RATE_256, WINDOW, length)
  permute<u64>()
  squeeze<u64>(STATE, DIGESTS, 32)
}

/** One of two sponges that are permuted together. */
@unmanaged
class Half {
  sponge: usize
  message: usize
  /** The offset of its next block, which is past the message's end once the padding is in. */
  at: usize

  get end(): usize {
    return load<u32>(BOUNDS + (this.message << 2), 4)
  }

  take(message: usize): void {
    this.message = message
    this.at = load<u32>(BOUNDS + (message << 2))
    clear<v128>(this.sponge)
  }

  feed(): void {
    mixBlock<v128>(this.sponge, RATE_256, WINDOW + this.at, this.end - this.at)
    this.at += RATE_256
  }

  /** Writes the digest if the message is done, and returns whether it was. */
  deliver(): bool {
    if (this.at <= this.end) return false
    squeeze<v128>(this.sponge, DIGESTS + (this.message << 5), 32)
    return true
  }
}

const FIRST = memory.data(12, 4)
const SECOND = memory.data(12, 4)

/** Hashes the messages that `BOUNDS` marks out, two at a time. Each half takes the next as soon as it is free. */
export function hashEach(count: usize): void {
  const first = changetype<Half>(FIRST)
  const second = changetype<Half>(SECOND)
  first.sponge = STATE
  second.sponge = STATE + 8
  first.take(0)
  second.take(1)
  let next: usize = 2
  while (first.message < count || second.message < count) {
    if (first.message < count) first.feed()
    if (second.message < count) second.feed()
    permute<v128>()
    if (first.message < count && first.deliver()) first.take(next++)
    if (second.message < count && second.deliver()) second.take(next++)
  }
}
