// The proofs of blob sidecars. The library takes seconds to load its setup, so use this in worker threads only.
import { asBytes, type Bytes } from '../primitives/bytes.ts'
import { kzg } from '../primitives/kzg.ts'
import { CELLS_PER_BLOB, type Sidecar } from './network-form.ts'
import type { SidecarVersion } from './types.ts'

/** The sidecar must have the right number of commitments and proofs. */
export function hasValidProofs({ version, blobs, commitments, proofs }: Sidecar): boolean {
  const library = kzg()
  try {
    if (version === 0) return library.verifyBlobKzgProofBatch([...blobs], [...commitments], [...proofs])
    const cells = blobs.flatMap((blob) => library.computeCells(blob))
    const owners = cells.map((_, at) => commitments[Math.floor(at / CELLS_PER_BLOB)] as Bytes)
    const indices = cells.map((_, at) => at % CELLS_PER_BLOB)
    return library.verifyCellKzgProofBatch(owners, indices, cells, [...proofs])
  } catch {
    // It throws for bytes that are not field elements or points.
    return false
  }
}

/** Commits to blobs and proves them. Throws if one is not a list of field elements. */
export function createSidecar(
  version: SidecarVersion,
  blobs: readonly Bytes[],
  commitments: readonly Bytes[] = blobs.map((blob) => asBytes(kzg().blobToKzgCommitment(blob))),
): Sidecar {
  const proofs = blobs.flatMap((blob, index) =>
    version === 0
      ? [kzg().computeBlobKzgProof(blob, commitments[index] as Bytes)]
      : kzg().computeCellsAndKzgProofs(blob).proofs,
  )
  return { version, blobs, commitments, proofs: proofs.map(asBytes) }
}
