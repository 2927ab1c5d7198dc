// Keccak as Ethereum uses it: the FIPS 202 permutation with the original 0x01 padding.

// biome-ignore-start lint/correctness/noPrecisionLoss: AssemblyScript reads these as exact 64-bit integers
const ROUND_CONSTANTS = memory.data<u64>([
  0x1, 0x8082, 0x800000000000808a, 0x8000000080008000, 0x808b, 0x80000001, 0x8000000080008081, 0x8000000000008009, 0x8a,
  0x88, 0x80008009, 0x8000000a, 0x8000808b, 0x800000000000008b, 0x8000000000008089, 0x8000000000008003,
  0x8000000000008002, 0x8000000000000080, 0x800a, 0x800000008000000a, 0x8000000080008081, 0x8000000000008080,
  0x80000001, 0x8000000080008008,
])
// biome-ignore-end lint/correctness/noPrecisionLoss: end of the table

export const STATE_BYTES: usize = 200
export const RATE_256: usize = 136
const RATE_512: usize = 72

const scratch = memory.data(200, 8)

/** Keccak-f[1600] in place. Lane (x, y) is `aXY`; the round is written out so that lanes stay in locals. */
export function permute(state: usize): void {
  let a00 = load<u64>(state, 0)
  let a10 = load<u64>(state, 8)
  let a20 = load<u64>(state, 16)
  let a30 = load<u64>(state, 24)
  let a40 = load<u64>(state, 32)
  let a01 = load<u64>(state, 40)
  let a11 = load<u64>(state, 48)
  let a21 = load<u64>(state, 56)
  let a31 = load<u64>(state, 64)
  let a41 = load<u64>(state, 72)
  let a02 = load<u64>(state, 80)
  let a12 = load<u64>(state, 88)
  let a22 = load<u64>(state, 96)
  let a32 = load<u64>(state, 104)
  let a42 = load<u64>(state, 112)
  let a03 = load<u64>(state, 120)
  let a13 = load<u64>(state, 128)
  let a23 = load<u64>(state, 136)
  let a33 = load<u64>(state, 144)
  let a43 = load<u64>(state, 152)
  let a04 = load<u64>(state, 160)
  let a14 = load<u64>(state, 168)
  let a24 = load<u64>(state, 176)
  let a34 = load<u64>(state, 184)
  let a44 = load<u64>(state, 192)

  for (let round: usize = 0; round < 24; round++) {
    // Theta
    const c0 = a00 ^ a01 ^ a02 ^ a03 ^ a04
    const c1 = a10 ^ a11 ^ a12 ^ a13 ^ a14
    const c2 = a20 ^ a21 ^ a22 ^ a23 ^ a24
    const c3 = a30 ^ a31 ^ a32 ^ a33 ^ a34
    const c4 = a40 ^ a41 ^ a42 ^ a43 ^ a44
    const d0 = c4 ^ rotl<u64>(c1, 1)
    const d1 = c0 ^ rotl<u64>(c2, 1)
    const d2 = c1 ^ rotl<u64>(c3, 1)
    const d3 = c2 ^ rotl<u64>(c4, 1)
    const d4 = c3 ^ rotl<u64>(c0, 1)

    // Rho and pi
    const b00 = a00 ^ d0
    const b10 = rotl<u64>(a11 ^ d1, 44)
    const b20 = rotl<u64>(a22 ^ d2, 43)
    const b30 = rotl<u64>(a33 ^ d3, 21)
    const b40 = rotl<u64>(a44 ^ d4, 14)
    const b01 = rotl<u64>(a30 ^ d3, 28)
    const b11 = rotl<u64>(a41 ^ d4, 20)
    const b21 = rotl<u64>(a02 ^ d0, 3)
    const b31 = rotl<u64>(a13 ^ d1, 45)
    const b41 = rotl<u64>(a24 ^ d2, 61)
    const b02 = rotl<u64>(a10 ^ d1, 1)
    const b12 = rotl<u64>(a21 ^ d2, 6)
    const b22 = rotl<u64>(a32 ^ d3, 25)
    const b32 = rotl<u64>(a43 ^ d4, 8)
    const b42 = rotl<u64>(a04 ^ d0, 18)
    const b03 = rotl<u64>(a40 ^ d4, 27)
    const b13 = rotl<u64>(a01 ^ d0, 36)
    const b23 = rotl<u64>(a12 ^ d1, 10)
    const b33 = rotl<u64>(a23 ^ d2, 15)
    const b43 = rotl<u64>(a34 ^ d3, 56)
    const b04 = rotl<u64>(a20 ^ d2, 62)
    const b14 = rotl<u64>(a31 ^ d3, 55)
    const b24 = rotl<u64>(a42 ^ d4, 39)
    const b34 = rotl<u64>(a03 ^ d0, 41)
    const b44 = rotl<u64>(a14 ^ d1, 2)

    // Chi and iota
    a00 = b00 ^ (~b10 & b20) ^ load<u64>(ROUND_CONSTANTS + (round << 3))
    a10 = b10 ^ (~b20 & b30)
    a20 = b20 ^ (~b30 & b40)
    a30 = b30 ^ (~b40 & b00)
    a40 = b40 ^ (~b00 & b10)
    a01 = b01 ^ (~b11 & b21)
    a11 = b11 ^ (~b21 & b31)
    a21 = b21 ^ (~b31 & b41)
    a31 = b31 ^ (~b41 & b01)
    a41 = b41 ^ (~b01 & b11)
    a02 = b02 ^ (~b12 & b22)
    a12 = b12 ^ (~b22 & b32)
    a22 = b22 ^ (~b32 & b42)
    a32 = b32 ^ (~b42 & b02)
    a42 = b42 ^ (~b02 & b12)
    a03 = b03 ^ (~b13 & b23)
    a13 = b13 ^ (~b23 & b33)
    a23 = b23 ^ (~b33 & b43)
    a33 = b33 ^ (~b43 & b03)
    a43 = b43 ^ (~b03 & b13)
    a04 = b04 ^ (~b14 & b24)
    a14 = b14 ^ (~b24 & b34)
    a24 = b24 ^ (~b34 & b44)
    a34 = b34 ^ (~b44 & b04)
    a44 = b44 ^ (~b04 & b14)
  }

  store<u64>(state, a00, 0)
  store<u64>(state, a10, 8)
  store<u64>(state, a20, 16)
  store<u64>(state, a30, 24)
  store<u64>(state, a40, 32)
  store<u64>(state, a01, 40)
  store<u64>(state, a11, 48)
  store<u64>(state, a21, 56)
  store<u64>(state, a31, 64)
  store<u64>(state, a41, 72)
  store<u64>(state, a02, 80)
  store<u64>(state, a12, 88)
  store<u64>(state, a22, 96)
  store<u64>(state, a32, 104)
  store<u64>(state, a42, 112)
  store<u64>(state, a03, 120)
  store<u64>(state, a13, 128)
  store<u64>(state, a23, 136)
  store<u64>(state, a33, 144)
  store<u64>(state, a43, 152)
  store<u64>(state, a04, 160)
  store<u64>(state, a14, 168)
  store<u64>(state, a24, 176)
  store<u64>(state, a34, 184)
  store<u64>(state, a44, 192)
}

function xorLanes(state: usize, input: usize, length: usize): void {
  for (let i: usize = 0; i < length; i += 8) store<u64>(state + i, load<u64>(state + i) ^ load<u64>(input + i))
}

function xorByte(at: usize, value: u8): void {
  store<u8>(at, load<u8>(at) ^ value)
}

/** Absorbs every whole block of the input and returns how many bytes that was. */
export function absorbBlocks(state: usize, rate: usize, input: usize, length: usize): usize {
  let taken: usize = 0
  for (; length - taken >= rate; taken += rate) {
    xorLanes(state, input + taken, rate)
    permute(state)
  }
  return taken
}

/** Absorbs the rest of a message and its padding, which leaves the digest at the start of the state. */
export function absorbLast(state: usize, rate: usize, input: usize, length: usize): void {
  const taken = absorbBlocks(state, rate, input, length)
  const tail = length - taken
  const wholeLanes = tail & ~7
  xorLanes(state, input + taken, wholeLanes)
  for (let i = wholeLanes; i < tail; i++) xorByte(state + i, load<u8>(input + taken + i))
  xorByte(state + tail, 0x01)
  xorByte(state + rate - 1, 0x80)
  permute(state)
}

function digest(rate: usize, input: usize, length: usize, output: usize, outputLength: usize): void {
  for (let i: usize = 0; i < STATE_BYTES; i += 8) store<u64>(scratch + i, 0)
  absorbLast(scratch, rate, input, length)
  for (let i: usize = 0; i < outputLength; i += 8) store<u64>(output + i, load<u64>(scratch + i))
}

/** The output may overlap the input. */
export function keccak256(input: usize, length: usize, output: usize): void {
  digest(RATE_256, input, length, output, 32)
}

/** The output may overlap the input. */
export function keccak512(input: usize, length: usize, output: usize): void {
  digest(RATE_512, input, length, output, 64)
}
