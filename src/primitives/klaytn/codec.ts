import { type Address, type Bytes, EMPTY_BYTES } from '../bytes.ts'
import { keccak256 } from '../keccak.ts'
import { DecodeError, type RlpReader, readList } from '../rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../rlp-encode.ts'
import { BLANK_TRANSACTION, PROTECTED_V } from '../transaction.ts'
import {
  baseTypeOf,
  carriesInput,
  carriesValue,
  FeeDelegation,
  feeDelegationOf,
  type KlaytnSignature,
  type KlaytnTransaction,
  type KlaytnTransactionFields,
  KlaytnType,
  MAX_ENCODED_KEY_BYTES,
} from './types.ts'

/** No key accepts more, and each would cost a recovery before that was found out. */
const MAX_SIGNATURES = 10
/** A deployment's `humanReadable` and `codeFormat`. Klaytn accepts no other value for either. */
const UNUSED_OPTION = 0

/** The fields that both parties sign, in order. */
export function unsignedKlaytnItems({ type, klaytn, ...tx }: KlaytnTransactionFields): RlpValue[] {
  const deploys = baseTypeOf(type) === KlaytnType.smartContractDeploy
  const items: RlpValue[] = [tx.nonce, tx.maxFeePerGas, tx.gasLimit]
  if (carriesValue(type)) items.push(tx.to ?? EMPTY_BYTES, tx.value)
  items.push(klaytn.from)
  if (carriesInput(type)) items.push(tx.data)
  if (baseTypeOf(type) === KlaytnType.accountUpdate) items.push(klaytn.key ?? EMPTY_BYTES)
  if (deploys) items.push(UNUSED_OPTION)
  if (feeDelegationOf(type) === FeeDelegation.withRatio) items.push(klaytn.sponsorship?.percent ?? 0)
  if (deploys) items.push(UNUSED_OPTION)
  return items
}

const signatureItems = (signatures: readonly KlaytnSignature[]): RlpValue => signatures.map(({ v, r, s }) => [v, r, s])

/** With no sponsorship, the part of a fee-delegated transaction that its sender makes. */
export function encodeKlaytnTransaction(tx: KlaytnTransactionFields, { withSponsorship = true } = {}): Bytes {
  const { signatures, sponsorship } = tx.klaytn
  const items = [...unsignedKlaytnItems(tx), signatureItems(signatures)]
  if (sponsorship && withSponsorship) items.push(sponsorship.feePayer, signatureItems(sponsorship.signatures))
  return encodeRlp(items, tx.type)
}

/** Undefined for the placeholder that SDKs write where a signature is still to come. */
export function chainIdOf({ v }: KlaytnSignature): bigint | undefined {
  return v < PROTECTED_V ? undefined : (v - PROTECTED_V) / 2n
}

function readSignatures(fields: RlpReader): [KlaytnSignature, ...KlaytnSignature[]] {
  const read = (items: RlpReader): KlaytnSignature => ({ v: items.uint(), r: items.uint(), s: items.uint() })
  const [first, ...others] = fields.listOf((list) => list.record(read), MAX_SIGNATURES)
  if (!first) throw new DecodeError('transaction has an empty list of signatures')
  return [first, ...others]
}

function readRecipient(fields: RlpReader, deploys: boolean): Address | undefined {
  if (!deploys) return fields.address()
  if (fields.bytes().length > 0) throw new DecodeError('a deployment cannot have a recipient')
  return undefined
}

function readKey(fields: RlpReader): Bytes {
  const key = fields.bytes()
  if (key.length > MAX_ENCODED_KEY_BYTES) throw new DecodeError(`account key has over ${MAX_ENCODED_KEY_BYTES} bytes`)
  return key
}

function readUnusedOption(fields: RlpReader, name: string): void {
  if (fields.number() !== UNUSED_OPTION) throw new DecodeError(`a deployment cannot set ${name}`)
}

function readRatio(fields: RlpReader): number {
  const percent = fields.number()
  if (percent < 1 || percent > 99) throw new DecodeError(`fee ratio ${percent} is not between 1 and 99`)
  return percent
}

/** `type` is the first byte, and one of Klaytn's. */
export function decodeKlaytnTransaction(raw: Bytes, type: number): KlaytnTransaction {
  const deploys = baseTypeOf(type) === KlaytnType.smartContractDeploy
  const delegation = feeDelegationOf(type)
  const fields = readList(raw.subarray(1))
  const nonce = fields.uint64()
  const gasPrice = fields.uint()
  const gasLimit = fields.uint64()
  const payment = carriesValue(type) ? { to: readRecipient(fields, deploys), value: fields.uint() } : undefined
  const from = fields.address()
  const data = carriesInput(type) ? fields.bytes() : EMPTY_BYTES
  const key = baseTypeOf(type) === KlaytnType.accountUpdate ? readKey(fields) : undefined
  if (deploys) readUnusedOption(fields, 'humanReadable')
  const percent = delegation === FeeDelegation.withRatio ? readRatio(fields) : 100
  if (deploys) readUnusedOption(fields, 'codeFormat')
  const signatures = readSignatures(fields)
  const sponsorship =
    delegation === FeeDelegation.none
      ? undefined
      : { feePayer: fields.address(), percent, signatures: readSignatures(fields) }
  fields.end()
  return {
    ...BLANK_TRANSACTION,
    type,
    chainId: chainIdOf(signatures[0]),
    nonce,
    maxPriorityFeePerGas: gasPrice,
    maxFeePerGas: gasPrice,
    gasLimit,
    ...(payment ?? { to: from }),
    data,
    ...signatures[0],
    hash: keccak256(raw),
    raw,
    klaytn: { from, signatures, sponsorship, key },
  }
}
