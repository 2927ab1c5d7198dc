// The costly checks on a new transaction, which run in worker threads.

import { defineJob } from '../chain/jobs.ts'
import { recoverKeys } from '../klaytn/signing.ts'
import { recoverAuthority } from '../primitives/authorization.ts'
import type { Bytes } from '../primitives/bytes.ts'
import { isKlaytn } from '../primitives/klaytn/types.ts'
import type { Transaction } from '../primitives/transaction.ts'
import { decodeTransaction, recoverSender } from '../primitives/transaction-codec.ts'
import type { Recovered } from './entry.ts'
import { createSidecar, hasValidProofs } from './kzg.ts'
import type { Sidecar } from './network-form.ts'
import type { SidecarVersion } from './types.ts'

/** Undefined for a bad signature. */
export function recoverAll(tx: Transaction): Recovered | undefined {
  if (isKlaytn(tx)) {
    const recoveredKeys = recoverKeys(tx)
    return recoveredKeys && { sender: tx.klaytn.from, authorities: [], recoveredKeys }
  }
  const sender = recoverSender(tx)
  return sender && { sender, authorities: tx.authorizations.flatMap((each) => recoverAuthority(each) ?? []) }
}

export const recoverSigners = defineJob(import.meta.url, 'recoverSigners', (batch: readonly Bytes[]) =>
  batch.map((raw) => recoverAll(decodeTransaction(raw))),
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
