import { createRequire } from 'node:module'
import { type Bytes, EMPTY_BYTES, padLeft, toBigInt } from '../../primitives/bytes.ts'
import { addressOf, recoverPublicKey } from '../../primitives/secp256k1.ts'
import { booleanWord, lazy, type Precompile, paddedSlice } from './precompile.ts'

/** Takes a hash, v, r and s. A bad signature gives no output, but is not a failure. */
export const ecrecover: Precompile = {
  name: 'ECREC',
  gas: () => 3000,
  run(data) {
    const input = paddedSlice(data, 0, 128)
    const v = toBigInt(input, 32, 64)
    if (v !== 27n && v !== 28n) return EMPTY_BYTES
    const signature = Buffer.concat([input.subarray(64), Buffer.of(Number(v) - 27)])
    const key = recoverPublicKey(input.subarray(0, 32), signature)
    return key ? padLeft(addressOf(key), 32) : EMPTY_BYTES
  },
}

const P256_INPUT_BYTES = 160

// node:crypto verifies only messages that it hashes itself, and the precompile is given the hash.
const p256 = lazy(
  () => (createRequire(import.meta.url)('@noble/curves/nist.js') as typeof import('@noble/curves/nist.js')).p256,
)

function isValidP256(input: Bytes): boolean {
  const key = Buffer.concat([Buffer.of(4), input.subarray(96)])
  return p256().verify(input.subarray(32, 96), input.subarray(0, 32), key, { prehash: false, lowS: false })
}

/** EIP-7951. Takes a hash, r, s and the key's x and y. */
export const p256Verify: Precompile = {
  name: 'P256VERIFY',
  gas: () => 6900,
  run: (input) => (input.length === P256_INPUT_BYTES && isValidP256(input) ? booleanWord(true) : EMPTY_BYTES),
}
