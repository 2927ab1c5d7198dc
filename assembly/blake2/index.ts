// The compression function of BLAKE2b (RFC 7693) with any number of rounds, on an input laid out as in EIP-152.

/** Rounds (4 bytes, big-endian), state (64), message (128), counter (16) and the final-block flag (1). */
export const INPUT = memory.data(213)
export const OUTPUT = memory.data(64, 8)

const STATE = INPUT + 4
const MESSAGE = INPUT + 68
const COUNTER = INPUT + 196
const FINAL_FLAG = INPUT + 212

// biome-ignore-start lint/correctness/noPrecisionLoss: these are 64-bit integers in AssemblyScript
const IV = memory.data<u64>([
  0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b, 0xa54ff53a5f1d36f1, 0x510e527fade682d1,
  0x9b05688c2b3e6c1f, 0x1f83d9abfb41bd6b, 0x5be0cd19137e2179,
])
/** The order in which each of ten rounds takes the message's words, one hex digit each. */
const SCHEDULE = memory.data<u64>([
  0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8, 0x905724afe1bc683d,
  0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a, 0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0,
])
// biome-ignore-end lint/correctness/noPrecisionLoss: end of the tables

const work = memory.data(128, 8)

function messageWord(order: u64, position: u64): u64 {
  return load<u64>(MESSAGE + 8 * usize((order >> (60 - 4 * position)) & 15))
}

function mix(order: u64, turn: u64, laneA: usize, laneB: usize, laneC: usize, laneD: usize): void {
  let b = load<u64>(work + 8 * laneB)
  let a = load<u64>(work + 8 * laneA) + b + inline.always(messageWord(order, 2 * turn))
  let d = rotr<u64>(load<u64>(work + 8 * laneD) ^ a, 32)
  let c = load<u64>(work + 8 * laneC) + d
  b = rotr<u64>(b ^ c, 24)
  a += b + inline.always(messageWord(order, 2 * turn + 1))
  d = rotr<u64>(d ^ a, 16)
  c += d
  store<u64>(work + 8 * laneA, a)
  store<u64>(work + 8 * laneB, rotr<u64>(b ^ c, 63))
  store<u64>(work + 8 * laneC, c)
  store<u64>(work + 8 * laneD, d)
}

/** Exported so that it stays a function of its own, which the engine can optimise in the middle of a long call. */
export function round(order: u64): void {
  inline.always(mix(order, 0, 0, 4, 8, 12))
  inline.always(mix(order, 1, 1, 5, 9, 13))
  inline.always(mix(order, 2, 2, 6, 10, 14))
  inline.always(mix(order, 3, 3, 7, 11, 15))
  inline.always(mix(order, 4, 0, 5, 10, 15))
  inline.always(mix(order, 5, 1, 6, 11, 12))
  inline.always(mix(order, 6, 2, 7, 8, 13))
  inline.always(mix(order, 7, 3, 4, 9, 14))
}

export function compress(): void {
  memory.copy(work, STATE, 64)
  memory.copy(work + 64, IV, 64)
  store<u64>(work, load<u64>(work, 96) ^ load<u64>(COUNTER, 0), 96)
  store<u64>(work, load<u64>(work, 104) ^ load<u64>(COUNTER, 8), 104)
  if (load<u8>(FINAL_FLAG)) store<u64>(work, ~load<u64>(work, 112), 112)
  const rounds = bswap<u32>(load<u32>(INPUT))
  for (let i: u32 = 0; i < rounds; i++) round(load<u64>(SCHEDULE + 8 * (i % 10)))
  for (let at: usize = 0; at < 64; at += 8) {
    store<u64>(OUTPUT + at, load<u64>(STATE + at) ^ load<u64>(work + at) ^ load<u64>(work + at, 64))
  }
}
