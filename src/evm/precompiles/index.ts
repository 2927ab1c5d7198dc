import type { Fork, Rules } from '../../primitives/rules.ts'
import { wordOfBigInt } from '../word.ts'
import { blsG1Add, blsG1Msm, blsG2Add, blsG2Msm, blsMapToG1, blsMapToG2, blsPairing } from './bls12-381.ts'
import { bn254Add, bn254Multiply, bn254Pairing } from './bn254.ts'
import { ecrecover } from './ecrecover.ts'
import { blake2f, identity, ripemd160, sha256 } from './hashes.ts'
import { modexpBerlin, modexpByzantium, modexpOsaka } from './modexp.ts'
import { p256Verify } from './p256.ts'
import { pointEvaluation } from './point-evaluation.ts'
import type { Precompile, Precompiles } from './precompile.ts'

/** A later row for an address replaces an earlier one. */
const HISTORY: readonly (readonly [since: Fork, address: bigint, precompile: Precompile])[] = [
  ['frontier', 0x01n, ecrecover],
  ['frontier', 0x02n, sha256],
  ['frontier', 0x03n, ripemd160],
  ['frontier', 0x04n, identity],
  ['byzantium', 0x05n, modexpByzantium],
  ['byzantium', 0x06n, bn254Add(500)],
  ['byzantium', 0x07n, bn254Multiply(40_000)],
  ['byzantium', 0x08n, bn254Pairing(100_000, 80_000)],
  ['istanbul', 0x06n, bn254Add(150)],
  ['istanbul', 0x07n, bn254Multiply(6000)],
  ['istanbul', 0x08n, bn254Pairing(45_000, 34_000)],
  ['istanbul', 0x09n, blake2f],
  ['berlin', 0x05n, modexpBerlin],
  ['cancun', 0x0an, pointEvaluation],
  ['prague', 0x0bn, blsG1Add],
  ['prague', 0x0cn, blsG1Msm],
  ['prague', 0x0dn, blsG2Add],
  ['prague', 0x0en, blsG2Msm],
  ['prague', 0x0fn, blsPairing],
  ['prague', 0x10n, blsMapToG1],
  ['prague', 0x11n, blsMapToG2],
  ['osaka', 0x05n, modexpOsaka],
  ['osaka', 0x100n, p256Verify],
]

const resolved = new WeakMap<Rules, Precompiles>()

export function precompilesAt(rules: Rules): Precompiles {
  let precompiles = resolved.get(rules)
  if (!precompiles) {
    const active = HISTORY.filter(([since]) => rules.activeForks.has(since))
    precompiles = new Map(active.map(([, address, precompile]) => [wordOfBigInt(address), precompile]))
    resolved.set(rules, precompiles)
  }
  return precompiles
}
