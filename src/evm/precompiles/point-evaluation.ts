import { type Bytes, fromBigInt } from '../../primitives/bytes.ts'
import { kzg, versionedHashOf } from '../../primitives/kzg.ts'
import type { Precompile } from './precompile.ts'

const INPUT_BYTES = 192
const FIELD_ELEMENTS_PER_BLOB = 4096n
const BLS_MODULUS = 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001n
const SUCCESS = Buffer.concat([fromBigInt(FIELD_ELEMENTS_PER_BLOB, 32), fromBigInt(BLS_MODULUS, 32)])

function isValidProof(commitment: Bytes, z: Bytes, y: Bytes, proof: Bytes): boolean {
  // Outside the `try`: a library that fails to load is our fault, and must not look like a bad proof.
  const library = kzg()
  try {
    return library.verifyKzgProof(commitment, z, y, proof)
  } catch {
    return false
  }
}

/** EIP-4844. Takes a versioned hash, z, y, a commitment and a proof that its polynomial is y at z. */
export const pointEvaluation: Precompile = {
  name: 'KZG_POINT_EVALUATION',
  gas: () => 50_000,
  run(input) {
    if (input.length !== INPUT_BYTES) return undefined
    const commitment = input.subarray(96, 144)
    if (!versionedHashOf(commitment).equals(input.subarray(0, 32))) return undefined
    return isValidProof(commitment, input.subarray(32, 64), input.subarray(64, 96), input.subarray(144))
      ? SUCCESS
      : undefined
  },
}
