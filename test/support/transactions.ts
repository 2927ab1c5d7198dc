import { fromBigInt } from '../../src/primitives/bytes.ts'
import { versionedHashOf } from '../../src/primitives/kzg.ts'
import { BLANK_TRANSACTION, TxType } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { createSidecar } from '../../src/txpool/kzg.ts'
import { BYTES_PER_BLOB, encodeNetworkForm } from '../../src/txpool/network-form.ts'

export const GWEI = 1_000_000_000n
export const RECIPIENT = Buffer.alloc(20, 0x77)

/** A transfer on chain 1337 with a tip of 1 gwei. `tip` sets the tip, and a fee cap ten times that. */
export function transfer(account, nonce, { tip = GWEI, ...fields } = {}) {
  const usual = {
    type: TxType.dynamicFee,
    chainId: 1337n,
    nonce: BigInt(nonce),
    maxPriorityFeePerGas: tip,
    maxFeePerGas: 10n * tip,
    gasLimit: 21_000n,
    to: RECIPIENT,
    value: 1n,
  }
  return signTransaction({ ...BLANK_TRANSACTION, ...usual, ...fields }, account.key)
}

const sidecars = new Map()

/** One blob, which `seed` picks. Proofs are slow to make, so they are kept. */
export function sidecarOf(version, seed = 1) {
  const name = `${version} ${seed}`
  const blob = Buffer.alloc(BYTES_PER_BLOB, fromBigInt(BigInt(seed), 32))
  blob.write('blob', 1)
  if (!sidecars.has(name)) sidecars.set(name, createSidecar(version, [blob]))
  return sidecars.get(name)
}

/** `encoded` is the network form. */
export function blobTransfer(account, nonce, sidecar, fields = {}) {
  const blobHashes = sidecar.commitments.map(versionedHashOf)
  const tx = transfer(account, nonce, { type: TxType.blob, maxFeePerBlobGas: GWEI, blobHashes, ...fields })
  return { ...tx, sidecar, encoded: encodeNetworkForm({ tx, sidecar }) }
}
