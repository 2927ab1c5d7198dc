// Keccak as Ethereum uses it: the FIPS 202 sponge with the original 0x01 padding. A sponge is the address of its first
// lane in `STATE`, where there is room for one of `u64` lanes or two of `v128`.
import { inversionOf, LANES, permute, STATE } from './keccak-permutation'

export const RATE_256: usize = 136
const RATE_512: usize = 72

function xorLane<T>(sponge: usize, index: usize, value: u64): void {
  const at = sponge + index * sizeof<T>()
  store<u64>(at, load<u64>(at) ^ value)
}

export function clear<T>(sponge: usize): void {
  for (let i: usize = 0; i < LANES; i++) store<u64>(sponge + i * sizeof<T>(), inversionOf(i))
}

/** Mixes in one block. If less than that is left of the message, it is the last and gets the padding. */
export function mixBlock<T>(sponge: usize, rate: usize, input: usize, left: usize): void {
  const lanes = min(left, rate) >> 3
  for (let i: usize = 0; i < lanes; i++) xorLane<T>(sponge, i, load<u64>(input + (i << 3)))
  if (left >= rate) return
  let tail: u64 = 0x01
  for (let i = left; i > lanes << 3; i--) tail = (tail << 8) | u64(load<u8>(input + i - 1))
  xorLane<T>(sponge, lanes, tail)
  xorLane<T>(sponge, (rate >> 3) - 1, u64(0x80) << 56)
}

export function squeeze<T>(sponge: usize, output: usize, length: usize): void {
  for (let i: usize = 0; i < length >> 3; i++) {
    store<u64>(output + (i << 3), load<u64>(sponge + i * sizeof<T>()) ^ inversionOf(i))
  }
}

function digest(rate: usize, input: usize, length: usize, output: usize, outputLength: usize): void {
  clear<u64>(STATE)
  for (let taken: usize = 0; taken <= length; taken += rate) {
    mixBlock<u64>(STATE, rate, input + taken, length - taken)
    permute<u64>()
  }
  squeeze<u64>(STATE, output, outputLength)
}

/** The output may overlap the input. */
export function keccak256(input: usize, length: usize, output: usize): void {
  digest(RATE_256, input, length, output, 32)
}

/** The output may overlap the input. */
export function keccak512(input: usize, length: usize, output: usize): void {
  digest(RATE_512, input, length, output, 64)
}
