// Each precompile against a library that it does not use for the same job. The published vectors are in conformance/.
import { createHash } from 'node:crypto'
import { pow } from '@noble/curves/abstract/modular.js'
import { bls12_381 } from '@noble/curves/bls12-381.js'
import { bn254 } from '@noble/curves/bn254.js'
import { p256 } from '@noble/curves/nist.js'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { EMPTY_BYTES, fromBigInt, fromHex, padLeft, toBigInt } from '../../src/primitives/bytes.ts'
import { sign } from '../../src/primitives/secp256k1.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { testAccount } from '../../src/testing/block-filler.ts'
import { addressOf, callIn, wordOf, worldOf } from '../support/evm.ts'

const world = worldOf()
const random = seededRandom('precompiles')
const call = (address, ...parts) =>
  callIn(world, { to: addressOf(address), data: Buffer.concat(parts), gasLimit: 10n ** 9n })
const outputOf = (...args) => call(...args).output

test('ecrecover finds the signer, and gives nothing for a bad v', () => {
  const { key, address } = testAccount(random)
  const hash = random.bytes(32)
  const signature = sign(hash, key)
  expect(outputOf(1, hash, wordOf(27 + signature[64]), signature.subarray(0, 64))).toEqual(padLeft(address, 32))
  expect(call(1, hash, wordOf(29), signature.subarray(0, 64))).toMatchObject({ halt: undefined, output: EMPTY_BYTES })
})

describe('modexp', () => {
  const modexp = (...operands) => call(5, ...operands.map(({ length }) => wordOf(length)), ...operands)
  const byte = fc.oneof(fc.constantFrom(0, 1, 0x80, 0xff), fc.nat(255))
  const operand = (maxLength) => fc.array(byte, { maxLength, size: 'max' }).map((bytes) => Buffer.from(bytes))

  const power = (base, exponent, modulus) => {
    const m = toBigInt(modulus)
    return fromBigInt(m > 1n ? pow(toBigInt(base) % m, toBigInt(exponent), m) : 0n, modulus.length)
  }
  const agrees = (...operands) => modexp(...operands).output.equals(power(...operands))

  test('agrees with noble on operands of any length, odd or even', () => {
    fc.assert(fc.property(operand(100), operand(40), fc.oneof(operand(9), operand(100)), agrees), {
      seed: 5,
      numRuns: 500,
    })
  })

  test('agrees with noble on moduli with many factors of two', () => {
    const modulus = fc.tuple(operand(6), fc.nat(58)).map(([head, zeros]) => Buffer.concat([head, Buffer.alloc(zeros)]))
    fc.assert(fc.property(operand(12), fc.oneof(operand(3), operand(70)), modulus, agrees), { seed: 5, numRuns: 500 })
  })

  test('takes an exponent of thousands of bytes before Osaka', () => {
    const operands = [24, 2500, 24].map((length) => random.bytes(length))
    const data = Buffer.concat([...operands.map(({ length }) => wordOf(length)), ...operands])
    expect(callIn(worldOf({ fork: 'prague' }), { to: addressOf(5), data }).output).toEqual(power(...operands))
  })

  test('refuses an operand of more than 1024 bytes from Osaka', () => {
    expect(modexp(Buffer.alloc(1025), Buffer.of(1), Buffer.of(1)).halt).toBe('OUT_OF_GAS')
  })
})

describe.each([
  { name: 'BN254', curve: bn254, size: 32, order: ['c1', 'c0'], add: 6, multiply: 7, pairing: 8 },
  { name: 'BLS12-381', curve: bls12_381, size: 64, order: ['c0', 'c1'], add: 11, multiply: 12, pairing: 15 },
])('$name', ({ curve, size, order, add, multiply, pairing }) => {
  const encode = (values) => Buffer.concat(values.map((value) => fromBigInt(value, size)))
  const g1 = (scalar) =>
    encode(Object.values(curve.G1.Point.BASE.multiplyUnsafe(curve.fields.Fr.create(scalar)).toAffine()))
  const g2 = (scalar) =>
    encode(
      Object.values(curve.G2.Point.BASE.multiplyUnsafe(scalar).toAffine()).flatMap((value) =>
        order.map((part) => value[part]),
      ),
    )

  test('adds and multiplies as noble does', () => {
    expect(outputOf(add, g1(5n), g1(7n))).toEqual(g1(12n))
    expect(outputOf(add, g1(5n), g1(-5n))).toEqual(Buffer.alloc(2 * size))
    expect(outputOf(multiply, g1(3n), wordOf(2n ** 256n - 1n))).toEqual(g1(3n * (2n ** 256n - 1n)))
  })

  test('pairs bilinearly', () => {
    expect(outputOf(pairing, g1(2n), g2(3n), g1(-6n), g2(1n))).toEqual(wordOf(1))
    expect(outputOf(pairing, g1(2n), g2(3n), g1(-7n), g2(1n))).toEqual(wordOf(0))
  })

  test('fails on a point that is off the curve, or a coordinate that is not reduced', () => {
    const { x, y } = curve.G1.Point.BASE.toAffine()
    expect(call(add, encode([x, y + 1n]), g1(1n)).halt).toBe('PRECOMPILE_FAILED')
    expect(call(add, encode([x + curve.fields.Fp.ORDER, y]), g1(1n)).halt).toBe('PRECOMPILE_FAILED')
  })
})

test('twelve rounds of BLAKE2F are BLAKE2b', () => {
  // The initial state is SHA-512's, in little-endian words, with the parameters of a 64-byte digest mixed in.
  const state = fromHex(
    '6a09e667f2bdc948bb67ae8584caa73b3c6ef372fe94f82ba54ff53a5f1d36f1510e527fade682d19b05688c2b3e6c1f1f83d9abfb41bd6b5be0cd19137e2179',
  ).swap64()
  const message = random.bytes(128)
  const input = [fromBigInt(12n, 4), state, message, fromBigInt(128n, 16).reverse()]
  expect(outputOf(9, ...input, Buffer.of(1))).toEqual(createHash('blake2b512').update(message).digest())
  expect(call(9, ...input, Buffer.of(2)).halt).toBe('PRECOMPILE_FAILED')
})

test.each([random.bytes(32), wordOf(0)])(
  "P256VERIFY accepts noble's signature of a hash and of no other (%#)",
  (hash) => {
    const key = random.bytes(32)
    const rest = [p256.sign(hash, key, { prehash: false }), p256.getPublicKey(key, false).subarray(1)]
    expect(outputOf(0x100, hash, ...rest)).toEqual(wordOf(1))
    expect(call(0x100, wordOf(1), ...rest)).toMatchObject({ halt: undefined, output: EMPTY_BYTES })
  },
)

test('point evaluation fails when the hash does not name the commitment', () => {
  expect(call(10, Buffer.alloc(192, 1)).halt).toBe('PRECOMPILE_FAILED')
})
