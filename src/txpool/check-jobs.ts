// The costly checks on a new transaction, which run in worker threads.
import { defineJob } from '../chain/jobs.ts'
import { recoverAuthority } from '../primitives/authorization.ts'
import type { Address, Bytes } from '../primitives/bytes.ts'
import { decodeTransaction, recoverSender } from '../primitives/transaction-codec.ts'
import { createSidecar, hasValidProofs } from './kzg.ts'
import type { Sidecar } from './network-form.ts'
import type { SidecarVersion } from './types.ts'

/** The sender, then whoever signed a valid authorization. Empty for a bad signature. */
function signersOf(raw: Bytes): Address[] {
  const tx = decodeTransaction(raw)
  const sender = recoverSender(tx)
  return sender ? [sender, ...tx.authorizations.flatMap((authorization) => recoverAuthority(authorization) ?? [])] : []
}

export const recoverSigners = defineJob(import.meta.url, 'recoverSigners', (batch: readonly Bytes[]) =>
  batch.map(signersOf),
)

/** Checks a sidecar, and gives its proofs in the wanted version. Undefined if they do not hold. */
export const proveSidecar = defineJob(
  import.meta.url,
  'proveSidecar',
  ({ sidecar, wanted }: { sidecar: Sidecar; wanted: SidecarVersion }): readonly Bytes[] | undefined => {
    if (!hasValidProofs(sidecar)) return undefined
    return sidecar.version === wanted
      ? sidecar.proofs
      : createSidecar(wanted, sidecar.blobs, sidecar.commitments).proofs
  },
)
