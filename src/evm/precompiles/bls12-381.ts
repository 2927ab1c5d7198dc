// EIP-2537.

import type { Bytes } from '../../primitives/bytes.ts'
import { lazy } from '../../runtime/lazy.ts'
import { G1_DISCOUNTS, G2_DISCOUNTS } from './bls-discounts.ts'
import { Curve, type Group, SCALAR_BYTES } from './curve.ts'
import type { Precompile } from './precompile.ts'

const MCL_BLS12_381 = 5

const POINT_BYTES = { G1: 128, G2: 256 } as const
const PAIR_BYTES = POINT_BYTES.G1 + POINT_BYTES.G2

const bls12381 = lazy(
  () =>
    new Curve({
      curveType: MCL_BLS12_381,
      elementBytes: 48,
      paddedBytes: 64,
      imaginaryFirst: false,
      hasCofactor: true,
    }),
)

const isListOf = (itemBytes: number, input: Bytes): boolean => input.length > 0 && input.length % itemBytes === 0

function add(group: Group, gas: number): Precompile {
  return {
    name: `BLS12_${group}ADD`,
    gas: () => gas,
    run: (input) => (input.length === 2 * POINT_BYTES[group] ? bls12381().add(group, input) : undefined),
  }
}

function multiplyAndSum(group: Group, multiplicationGas: number, discounts: readonly number[]): Precompile {
  const termBytes = POINT_BYTES[group] + SCALAR_BYTES
  return {
    name: `BLS12_${group}MSM`,
    gas(input) {
      const terms = Math.floor(input.length / termBytes)
      const discount = discounts[Math.min(terms, discounts.length) - 1] ?? 0
      return Math.floor((terms * multiplicationGas * discount) / 1000)
    },
    run: (input) => (isListOf(termBytes, input) ? bls12381().multiplyAndSum(group, input) : undefined),
  }
}

function mapToGroup(name: string, group: Group, gas: number): Precompile {
  return {
    name,
    gas: () => gas,
    run: (input) => (input.length === POINT_BYTES[group] / 2 ? bls12381().mapToGroup(group, input) : undefined),
  }
}

export const blsG1Add: Precompile = add('G1', 375)
export const blsG2Add: Precompile = add('G2', 600)
export const blsG1Msm: Precompile = multiplyAndSum('G1', 12_000, G1_DISCOUNTS)
export const blsG2Msm: Precompile = multiplyAndSum('G2', 22_500, G2_DISCOUNTS)
export const blsMapToG1: Precompile = mapToGroup('BLS12_MAP_FP_TO_G1', 'G1', 5500)
export const blsMapToG2: Precompile = mapToGroup('BLS12_MAP_FP2_TO_G2', 'G2', 23_800)

export const blsPairing: Precompile = {
  name: 'BLS12_PAIRING_CHECK',
  gas: (input) => 37_700 + 32_600 * Math.floor(input.length / PAIR_BYTES),
  run: (input) => (isListOf(PAIR_BYTES, input) ? bls12381().checkPairing(input) : undefined),
}
