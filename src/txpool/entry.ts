import { withRecoveredKeys } from '../klaytn/signing.ts'
import { type Address, type Bytes, copyOf, type Key, keyOf } from '../primitives/bytes.ts'
import { sponsoredCost } from '../primitives/klaytn/types.ts'
import { maxCost, type Transaction, TxType } from '../primitives/transaction.ts'
import { KiB } from '../runtime/units.ts'
import { decodeNetworkForm, type NetworkTransaction, proofsPerBlob } from './network-form.ts'
import type { BlobAndProofs, PooledTransaction, SidecarVersion } from './types.ts'

/** What a transaction's signatures give. */
export interface Recovered {
  readonly sender: Address
  /** Whose EIP-7702 authorizations it carries. */
  readonly authorities: readonly Address[]
  /** For Klaytn's types. */
  readonly recoveredKeys?: Bytes | undefined
}

/** A fee payer other than the sender. */
export interface Sponsor {
  readonly address: Address
  readonly key: Key
  /** The most that the transaction can take from its balance. */
  readonly cost: bigint
}

/** A transaction with what its costly checks found, so that they are never run twice. The journal stores these. */
export interface Checked extends Recovered {
  readonly encoded: Bytes
  /** One for each blob, made for the blocks before Osaka when the sidecar has the later kind. */
  readonly blobProofs?: readonly Bytes[] | undefined
}

/** The lanes have a budget each, so that neither kind crowds out the other. */
export type Lane = 'plain' | 'blob'

export interface Entry extends PooledTransaction, Checked, NetworkTransaction {
  readonly key: Key
  readonly senderKey: Key
  /** The most that it can take from its sender's balance. */
  readonly cost: bigint
  readonly sponsor: Sponsor | undefined
  readonly lane: Lane
  /** What it takes of its lane's budget: slots, or bytes for a blob transaction. */
  readonly weight: number
}

const SLOT_BYTES = 32 * KiB

function sponsorOf(tx: Transaction): Sponsor | undefined {
  const address = tx.klaytn?.sponsorship?.feePayer
  const cost = sponsoredCost(tx)
  return address && cost > 0n ? { address, key: keyOf(address), cost } : undefined
}

export function createEntry(checked: Checked, decoded = decodeNetworkForm(checked.encoded)): Entry {
  const { encoded, sender, authorities, blobProofs } = checked
  const { sidecar } = decoded
  const recoveredKeys = checked.recoveredKeys && copyOf(checked.recoveredKeys)
  const tx = withRecoveredKeys(decoded.tx, recoveredKeys)
  const sponsor = sponsorOf(tx)
  const lane = tx.type === TxType.blob ? 'blob' : 'plain'
  return {
    encoded,
    sender: copyOf(sender),
    authorities: authorities.map(copyOf),
    recoveredKeys,
    blobProofs: blobProofs?.map(copyOf),
    tx,
    sidecar,
    hash: tx.hash,
    type: tx.type,
    size: encoded.length,
    key: keyOf(tx.hash),
    senderKey: keyOf(sender),
    cost: maxCost(tx) - (sponsor?.cost ?? 0n),
    sponsor,
    lane,
    weight: lane === 'blob' ? encoded.length : Math.ceil(encoded.length / SLOT_BYTES),
  }
}

/** Undefined unless the entry has the blob with proofs of that version. */
export function blobOf(entry: Entry, versionedHash: Bytes, version: SidecarVersion): BlobAndProofs | undefined {
  const { tx, sidecar } = entry
  const index = tx.blobHashes.findIndex((hash) => hash.equals(versionedHash))
  const blob = sidecar?.blobs[index]
  const commitment = sidecar?.commitments[index]
  const proofs = sidecar?.version === version ? sidecar.proofs : entry.blobProofs
  const count = proofsPerBlob(version)
  return blob && commitment && proofs && { blob, commitment, proofs: proofs.slice(index * count, (index + 1) * count) }
}
