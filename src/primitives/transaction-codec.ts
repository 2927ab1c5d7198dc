import { authorizationItems, readAuthorization } from './authorization.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash } from './bytes.ts'
import { keccak256 } from './keccak.ts'
import { decodeKlaytnTransaction } from './klaytn/codec.ts'
import { isKlaytnType } from './klaytn/types.ts'
import { DecodeError, type RlpReader, readList } from './rlp-decode.ts'
import { encoded, encodeRlp, LIST_BASE, type RlpValue } from './rlp-encode.ts'
import { type PrivateKey, recoverAddress, sign, splitSignature } from './secp256k1.ts'
import { type AccessListEntry, PROTECTED_V, type Transaction, type TransactionFields, TxType } from './transaction.ts'

const UNPROTECTED_V = 27n
const NONE: readonly never[] = []

const isLegacyEncoding = (raw: Bytes): boolean => (raw[0] ?? 0) >= LIST_BASE
const typeByteOf = (type: number): number | undefined => (type === TxType.legacy ? undefined : type)

// Each type's fields are those of the one before plus a few, so one list with conditions describes them all.
function unsignedItems(tx: TransactionFields): RlpValue[] {
  const items: RlpValue[] = tx.type === TxType.legacy ? [tx.nonce] : [tx.chainId ?? 0n, tx.nonce]
  if (tx.type >= TxType.dynamicFee) items.push(tx.maxPriorityFeePerGas)
  items.push(tx.maxFeePerGas, tx.gasLimit, tx.to ?? EMPTY_BYTES, tx.value, tx.data)
  if (tx.type >= TxType.accessList) items.push(tx.accessList.map((entry) => [entry.address, entry.storageKeys]))
  if (tx.type === TxType.blob) items.push(tx.maxFeePerBlobGas, tx.blobHashes)
  if (tx.type === TxType.setCode) items.push(tx.authorizations.map(authorizationItems))
  return items
}

const readHash = (reader: RlpReader): Hash => reader.hash()

function readAccessListEntry(reader: RlpReader): AccessListEntry {
  return reader.record((fields) => ({ address: fields.address(), storageKeys: fields.listOf(readHash) }))
}

function readRecipient(fields: RlpReader, type: number): Address | undefined {
  const to = fields.bytes()
  if (to.length === 20) return to
  if (to.length !== 0) throw new DecodeError(`transaction recipient has ${to.length} bytes`)
  if (type >= TxType.blob) throw new DecodeError(`a transaction of type ${type} cannot create a contract`)
  return undefined
}

function typeOf(raw: Bytes): number {
  if (isLegacyEncoding(raw)) return TxType.legacy
  const type = raw[0]
  if (type === undefined) throw new DecodeError('transaction is empty')
  if (type < TxType.accessList || (type > TxType.setCode && !isKlaytnType(type)))
    throw new DecodeError(`transaction type ${type} is not supported`)
  return type
}

/** Decodes the EIP-2718 form. Whether the fork allows the transaction is checked when it runs. */
export function decodeTransaction(raw: Bytes): Transaction {
  const type = typeOf(raw)
  if (type > TxType.setCode) return decodeKlaytnTransaction(raw, type)
  const legacy = type === TxType.legacy
  const fields = readList(legacy ? raw : raw.subarray(1))
  const chainId = legacy ? undefined : fields.uint()
  const nonce = fields.uint64()
  const maxPriorityFeePerGas = fields.uint()
  const tx = {
    type,
    chainId,
    nonce,
    maxPriorityFeePerGas,
    maxFeePerGas: type >= TxType.dynamicFee ? fields.uint() : maxPriorityFeePerGas,
    gasLimit: fields.uint64(),
    to: readRecipient(fields, type),
    value: fields.uint(),
    data: fields.bytes(),
    accessList: legacy ? NONE : fields.listOf(readAccessListEntry),
    maxFeePerBlobGas: type === TxType.blob ? fields.uint() : 0n,
    blobHashes: type === TxType.blob ? fields.listOf(readHash) : NONE,
    authorizations: type === TxType.setCode ? fields.listOf(readAuthorization) : NONE,
    v: fields.uint(),
    r: fields.uint(),
    s: fields.uint(),
    hash: keccak256(raw),
    raw,
  }
  fields.end()
  if (legacy && tx.v >= PROTECTED_V) tx.chainId = (tx.v - PROTECTED_V) / 2n
  return tx
}

/** Takes the EIP-2718 form from a list, where a legacy item stands as it is and a typed one inside a string. */
export function readEnvelope(reader: RlpReader): Bytes {
  if (reader.nextIsList) return reader.raw()
  const raw = reader.bytes()
  if (isLegacyEncoding(raw)) throw new DecodeError('a legacy item is wrapped in a string')
  return raw
}

/** The inverse of `readEnvelope`. */
export function envelopeItem(raw: Bytes): RlpValue {
  return isLegacyEncoding(raw) ? encoded(raw) : raw
}

export function readTransaction(reader: RlpReader): Transaction {
  return decodeTransaction(readEnvelope(reader))
}

function signingHash(tx: TransactionFields): Hash {
  const items = unsignedItems(tx)
  if (tx.type === TxType.legacy && tx.chainId !== undefined) items.push(tx.chainId, 0, 0)
  return keccak256(encodeRlp(items, typeByteOf(tx.type)))
}

function vOffset(tx: TransactionFields): bigint {
  if (tx.type !== TxType.legacy) return 0n
  return tx.chainId === undefined ? UNPROTECTED_V : PROTECTED_V + 2n * tx.chainId
}

export function createTransaction(
  fields: TransactionFields,
  { v, r, s }: Pick<Transaction, 'v' | 'r' | 's'>,
): Transaction {
  return decodeTransaction(encodeRlp([...unsignedItems(fields), v, r, s], typeByteOf(fields.type)))
}

export function signTransaction(fields: TransactionFields, key: PrivateKey): Transaction {
  const { r, s, yParity } = splitSignature(sign(signingHash(fields), key))
  return createTransaction(fields, { v: vOffset(fields) + BigInt(yParity), r, s })
}

/**
 * Undefined for a bad signature. The chain ID and the size of `s` depend on the fork and are checked elsewhere.
 * Klaytn's types name their sender, which only the account's key can confirm: execution and the pool check that.
 */
export function recoverSender(tx: Transaction): Address | undefined {
  if (tx.klaytn) return tx.klaytn.from
  return recoverAddress(signingHash(tx), { r: tx.r, s: tx.s, yParity: Number(tx.v - vOffset(tx)) })
}
