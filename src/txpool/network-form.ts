import type { Bytes } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { DecodeError, type RlpReader, readList } from '../primitives/rlp-decode.ts'
import { encoded, encodeRlp, LIST_BASE } from '../primitives/rlp-encode.ts'
import type { Rules } from '../primitives/rules.ts'
import { type Transaction, TxType } from '../primitives/transaction.ts'
import { decodeTransaction } from '../primitives/transaction-codec.ts'
import type { SidecarVersion, TransactionSummary } from './types.ts'

export const BYTES_PER_BLOB = 131_072
/** Of a KZG commitment or proof. */
const BYTES_PER_POINT = 48
/** EIP-7594. */
export const CELLS_PER_BLOB = 128
/** More than any fork lets a transaction carry. It only bounds decoding. */
const MAX_DECODED_BLOBS = 128

/** The blobs that travel with a blob transaction until it is in a block. */
export interface Sidecar {
  readonly version: SidecarVersion
  readonly blobs: readonly Bytes[]
  readonly commitments: readonly Bytes[]
  readonly proofs: readonly Bytes[]
}

export interface NetworkTransaction {
  readonly tx: Transaction
  readonly sidecar: Sidecar | undefined
}

/** Splits off the EIP-2718 form. `rest` is at the sidecar, if there is one. */
function unwrap(bytes: Bytes): { raw: Bytes; rest?: RlpReader } {
  if (bytes[0] !== TxType.blob) return { raw: bytes }
  const rest = readList(bytes.subarray(1))
  return rest.nextIsList ? { raw: Buffer.concat([bytes.subarray(0, 1), rest.raw()]), rest } : { raw: bytes }
}

function readSidecar(fields: RlpReader): Sidecar {
  const version = fields.nextIsList ? 0 : 1
  if (version === 1 && fields.uint(1) !== 1n) throw new DecodeError('unsupported blob sidecar version')
  const readPoint = (items: RlpReader): Bytes => items.fixed(BYTES_PER_POINT)
  const blobs = fields.listOf((items) => items.fixed(BYTES_PER_BLOB), MAX_DECODED_BLOBS)
  const commitments = fields.listOf(readPoint, MAX_DECODED_BLOBS)
  const proofs = fields.listOf(readPoint, MAX_DECODED_BLOBS * CELLS_PER_BLOB)
  fields.end()
  return { version, blobs, commitments, proofs }
}

/** Decodes a transaction with or without a sidecar, which is not checked. Throws `DecodeError`. */
export function decodeNetworkForm(bytes: Bytes): NetworkTransaction {
  const { raw, rest } = unwrap(bytes)
  return { tx: decodeTransaction(raw), sidecar: rest && readSidecar(rest) }
}

export function encodeNetworkForm({ tx, sidecar }: NetworkTransaction): Bytes {
  if (!sidecar) return tx.raw
  const { version, blobs, commitments, proofs } = sidecar
  const body = encoded(tx.raw.subarray(1))
  return encodeRlp([body, ...(version === 0 ? [] : [version]), blobs, commitments, proofs], TxType.blob)
}

/** Names a transaction in its network form without decoding its fields. Throws `DecodeError`. */
export function summarize(bytes: Bytes): TransactionSummary & { readonly hasSidecar: boolean } {
  const first = bytes[0]
  if (first === undefined) throw new DecodeError('transaction is empty')
  const { raw, rest } = unwrap(bytes)
  const type = first >= LIST_BASE ? TxType.legacy : first
  return { hash: keccak256(raw), type, size: bytes.length, hasSidecar: rest !== undefined }
}

/** The sidecars that a fork's blocks need. */
export function sidecarVersionOf(rules: Rules): SidecarVersion {
  return rules.activeForks.has('osaka') ? 1 : 0
}

export function proofsPerBlob(version: SidecarVersion): number {
  return version === 0 ? 1 : CELLS_PER_BLOB
}
