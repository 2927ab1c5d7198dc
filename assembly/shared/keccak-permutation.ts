// Keccak-f[1600] from FIPS 202. A lane is a `u64`, or a `v128` that holds the lanes of two states side by side.
//
// The shape suits V8, which spills badly when 25 lanes are locals. Rounds go to and fro between two states at fixed
// addresses, a row at a time. Six lanes are kept inverted, which saves most of chi's NOTs ("lane complementing", in the
// Keccak team's implementation overview).

// biome-ignore-start lint/correctness/noPrecisionLoss: AssemblyScript reads these as exact 64-bit integers
const ROUND_CONSTANTS = memory.data<u64>([
  0x1, 0x8082, 0x800000000000808a, 0x8000000080008000, 0x808b, 0x80000001, 0x8000000080008081, 0x8000000000008009, 0x8a,
  0x88, 0x80008009, 0x8000000a, 0x8000808b, 0x800000000000008b, 0x8000000000008089, 0x8000000000008003,
  0x8000000000008002, 0x8000000000000080, 0x800a, 0x800000008000000a, 0x8000000080008081, 0x8000000000008080,
  0x80000001, 0x8000000080008008,
])
// biome-ignore-end lint/correctness/noPrecisionLoss: end of the table

const ROUNDS: usize = 24

export const LANES: usize = 25
/** A bit for each lane that is kept inverted. */
const INVERTED: u32 = (1 << 1) | (1 << 2) | (1 << 8) | (1 << 12) | (1 << 17) | (1 << 20)

/** The lanes, and then the parities of the five columns. */
export const STATE = memory.data(30 * 16, 64)
const BETWEEN = memory.data(30 * 16, 64)

/** What to XOR with a lane to go between its true and its kept form. */
export function inversionOf(index: usize): u64 {
  return -u64((INVERTED >> u32(index)) & 1)
}

function xor<T>(a: T, b: T): T {
  return isVector<T>() ? v128.xor(a, b) : a ^ b
}

function and<T>(a: T, b: T): T {
  return isVector<T>() ? v128.and(a, b) : a & b
}

function or<T>(a: T, b: T): T {
  return isVector<T>() ? v128.or(a, b) : a | b
}

function not<T>(a: T): T {
  return isVector<T>() ? v128.not(a) : ~a
}

function rotate<T>(a: T, bits: i32): T {
  return isVector<T>() ? v128.or(i64x2.shl(a, bits), i64x2.shr_u(a, 64 - bits)) : rotl<u64>(a, bits)
}

function constantAt<T>(at: usize): T {
  return isVector<T>() ? v128.load64_splat(at) : load<u64>(at)
}

function lane<T>(state: usize, index: usize): T {
  return load<T>(state + index * sizeof<T>())
}

function put<T>(state: usize, index: usize, value: T): T {
  store<T>(state + index * sizeof<T>(), value)
  return value
}

/** Each paragraph makes a row: theta, rho and pi gather five lanes, and chi mixes them. */
function round<T>(from: usize, to: usize, constant: usize): void {
  const d0 = xor(lane<T>(from, LANES + 4), rotate(lane<T>(from, LANES + 1), 1))
  const d1 = xor(lane<T>(from, LANES + 0), rotate(lane<T>(from, LANES + 2), 1))
  const d2 = xor(lane<T>(from, LANES + 1), rotate(lane<T>(from, LANES + 3), 1))
  const d3 = xor(lane<T>(from, LANES + 2), rotate(lane<T>(from, LANES + 4), 1))
  const d4 = xor(lane<T>(from, LANES + 3), rotate(lane<T>(from, LANES + 0), 1))

  let b0 = xor(lane<T>(from, 0), d0)
  let b1 = rotate(xor(lane<T>(from, 6), d1), 44)
  let b2 = rotate(xor(lane<T>(from, 12), d2), 43)
  let b3 = rotate(xor(lane<T>(from, 18), d3), 21)
  let b4 = rotate(xor(lane<T>(from, 24), d4), 14)
  let c0 = put(to, 0, xor(xor(b0, or(b1, b2)), constantAt<T>(constant)))
  let c1 = put(to, 1, xor(b1, or(not(b2), b3)))
  let c2 = put(to, 2, xor(b2, and(b3, b4)))
  let c3 = put(to, 3, xor(b3, or(b4, b0)))
  let c4 = put(to, 4, xor(b4, and(b0, b1)))

  b0 = rotate(xor(lane<T>(from, 3), d3), 28)
  b1 = rotate(xor(lane<T>(from, 9), d4), 20)
  b2 = rotate(xor(lane<T>(from, 10), d0), 3)
  b3 = rotate(xor(lane<T>(from, 16), d1), 45)
  b4 = rotate(xor(lane<T>(from, 22), d2), 61)
  c0 = xor(c0, put(to, 5, xor(b0, or(b1, b2))))
  c1 = xor(c1, put(to, 6, xor(b1, and(b2, b3))))
  c2 = xor(c2, put(to, 7, xor(b2, or(b3, not(b4)))))
  c3 = xor(c3, put(to, 8, xor(b3, or(b4, b0))))
  c4 = xor(c4, put(to, 9, xor(b4, and(b0, b1))))

  b0 = rotate(xor(lane<T>(from, 1), d1), 1)
  b1 = rotate(xor(lane<T>(from, 7), d2), 6)
  b2 = rotate(xor(lane<T>(from, 13), d3), 25)
  b3 = rotate(xor(lane<T>(from, 19), d4), 8)
  b4 = rotate(xor(lane<T>(from, 20), d0), 18)
  c0 = xor(c0, put(to, 10, xor(b0, or(b1, b2))))
  c1 = xor(c1, put(to, 11, xor(b1, and(b2, b3))))
  c2 = xor(c2, put(to, 12, xor(b2, and(not(b3), b4))))
  c3 = xor(c3, put(to, 13, xor(not(b3), or(b4, b0))))
  c4 = xor(c4, put(to, 14, xor(b4, and(b0, b1))))

  b0 = rotate(xor(lane<T>(from, 4), d4), 27)
  b1 = rotate(xor(lane<T>(from, 5), d0), 36)
  b2 = rotate(xor(lane<T>(from, 11), d1), 10)
  b3 = rotate(xor(lane<T>(from, 17), d2), 15)
  b4 = rotate(xor(lane<T>(from, 23), d3), 56)
  c0 = xor(c0, put(to, 15, xor(b0, and(b1, b2))))
  c1 = xor(c1, put(to, 16, xor(b1, or(b2, b3))))
  c2 = xor(c2, put(to, 17, xor(b2, or(not(b3), b4))))
  c3 = xor(c3, put(to, 18, xor(not(b3), and(b4, b0))))
  c4 = xor(c4, put(to, 19, xor(b4, or(b0, b1))))

  b0 = rotate(xor(lane<T>(from, 2), d2), 62)
  b1 = rotate(xor(lane<T>(from, 8), d3), 55)
  b2 = rotate(xor(lane<T>(from, 14), d4), 39)
  b3 = rotate(xor(lane<T>(from, 15), d0), 41)
  b4 = rotate(xor(lane<T>(from, 21), d1), 2)
  c0 = xor(c0, put(to, 20, xor(b0, and(not(b1), b2))))
  c1 = xor(c1, put(to, 21, xor(not(b1), or(b2, b3))))
  c2 = xor(c2, put(to, 22, xor(b2, and(b3, b4))))
  c3 = xor(c3, put(to, 23, xor(b3, or(b4, b0))))
  c4 = xor(c4, put(to, 24, xor(b4, and(b0, b1))))

  put(to, LANES + 0, c0)
  put(to, LANES + 1, c1)
  put(to, LANES + 2, c2)
  put(to, LANES + 3, c3)
  put(to, LANES + 4, c4)
}

function sumColumn<T>(x: usize): void {
  const upper = xor(xor(lane<T>(STATE, x), lane<T>(STATE, x + 5)), lane<T>(STATE, x + 10))
  put(STATE, LANES + x, xor(upper, xor(lane<T>(STATE, x + 15), lane<T>(STATE, x + 20))))
}

/** Permutes `STATE` in place. */
export function permute<T>(): void {
  for (let x: usize = 0; x < 5; x++) sumColumn<T>(x)
  for (let constant = ROUND_CONSTANTS; constant < ROUND_CONSTANTS + 8 * ROUNDS; constant += 16) {
    inline.always(round<T>(STATE, BETWEEN, constant))
    inline.always(round<T>(BETWEEN, STATE, constant + 8))
  }
}
