import { EMPTY_BYTES, padLeft, toBigInt } from '../../primitives/bytes.ts'
import { addressOf, recoverPublicKey } from '../../primitives/secp256k1.ts'
import { type Precompile, paddedSlice } from './precompile.ts'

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
