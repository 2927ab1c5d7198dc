// EIP-7951. node:crypto verifies only messages that it hashes itself, and verifying in JavaScript is ten times too slow
// for the price. So OpenSSL does the two multiplications, through its ECDH interface, and noble the one addition.

import { createECDH } from 'node:crypto'
import type * as Nist from '@noble/curves/nist.js'
import { type Bytes, EMPTY_BYTES, fromBigInt, toBigInt } from '../../primitives/bytes.ts'
import { lazy } from '../../runtime/lazy.ts'
import { loadPackage } from '../../runtime/loading.ts'
import { booleanWord, type Precompile } from './precompile.ts'

const INPUT_BYTES = 160

const libraries = lazy(() => {
  const nist = loadPackage<typeof Nist>('@noble/curves/nist.js')
  return { Point: nist.p256.Point, ecdh: createECDH('prime256v1') }
})

/** Undefined unless the coordinates are those of a finite point on the curve. */
function pointAt(coordinates: Bytes): typeof Nist.p256.Point.BASE | undefined {
  // Outside the `try`: a library that fails to load must not look like a bad key.
  const { Point } = libraries()
  try {
    return Point.fromBytes(Buffer.concat([Buffer.of(4), coordinates]))
  } catch {
    return undefined
  }
}

/** ECDSA asks whether (hash/s) G + (r/s) key has r as its x. That point is (r/s) (key + (hash/r) G). */
function isValidSignature(input: Bytes): boolean {
  const { Point, ecdh } = libraries()
  const { Fn: scalars } = Point
  const r = toBigInt(input, 32, 64)
  const s = toBigInt(input, 64, 96)
  let sum = pointAt(input.subarray(96))
  if (!sum || !scalars.isValidNot0(r) || !scalars.isValidNot0(s)) return false

  // One inversion serves for both divisions.
  const inverse = scalars.inv(scalars.mul(r, s))
  const hashOverR = scalars.mul(toBigInt(input, 0, 32), s * inverse)
  if (hashOverR !== 0n) {
    ecdh.setPrivateKey(fromBigInt(hashOverR, 32))
    sum = sum.add(Point.fromBytes(ecdh.getPublicKey()))
  }
  if (sum.is0()) return false
  ecdh.setPrivateKey(fromBigInt(scalars.mul(r, r * inverse), 32))
  return scalars.create(toBigInt(ecdh.computeSecret(sum.toBytes(false)))) === r
}

/** Takes a hash, r, s and the key's x and y. */
export const p256Verify: Precompile = {
  name: 'P256VERIFY',
  gas: () => 6900,
  run: (input) => (input.length === INPUT_BYTES && isValidSignature(input) ? booleanWord(true) : EMPTY_BYTES),
}
