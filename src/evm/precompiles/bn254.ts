// EIP-196 and EIP-197, repriced by EIP-1108.
import { lazy } from '../../runtime/lazy.ts'
import { Curve } from './curve.ts'
import { booleanWord, type Precompile, paddedSlice } from './precompile.ts'

const MCL_BN_SNARK1 = 4
const PAIR_BYTES = 192

const curve = lazy(
  () =>
    new Curve({
      curveType: MCL_BN_SNARK1,
      elementBytes: 32,
      paddedBytes: 32,
      imaginaryFirst: true,
      hasCofactor: false,
    }),
)

export function bn254Add(gas: number): Precompile {
  return { name: 'BN254_ADD', gas: () => gas, run: (input) => curve().add('G1', paddedSlice(input, 0, 128)) }
}

export function bn254Multiply(gas: number): Precompile {
  return { name: 'BN254_MUL', gas: () => gas, run: (input) => curve().multiplyAndSum('G1', paddedSlice(input, 0, 96)) }
}

export function bn254Pairing(baseGas: number, pairGas: number): Precompile {
  return {
    name: 'BN254_PAIRING',
    gas: (input) => baseGas + pairGas * Math.floor(input.length / PAIR_BYTES),
    run(input) {
      if (input.length % PAIR_BYTES !== 0) return undefined
      return input.length === 0 ? booleanWord(true) : curve().checkPairing(input)
    },
  }
}
