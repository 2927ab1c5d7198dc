import { hash } from 'node:crypto'
import type * as Kzg from '@crate-crypto/node-eth-kzg'
import { lazy } from '../runtime/lazy.ts'
import { loadPackage } from '../runtime/loading.ts'
import type { Bytes, Hash } from './bytes.ts'

/** The first byte of a blob's versioned hash. */
export const KZG_HASH_VERSION = 1

/** EIP-4844: how a transaction names a blob. */
export function versionedHashOf(commitment: Bytes): Hash {
  return hash('sha256', commitment, 'buffer').fill(KZG_HASH_VERSION, 0, 1)
}

/** The first call in each thread loads the trusted setup, which takes seconds. Keep it off the main thread. */
export const kzg: () => Kzg.DasContextJs = lazy(() => {
  const library = loadPackage<typeof Kzg>('@crate-crypto/node-eth-kzg')
  return library.DasContextJs.create({ usePrecomp: false })
})
