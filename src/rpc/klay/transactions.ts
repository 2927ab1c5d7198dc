// Transactions and receipts in Klaytn's form, made from what the eth family says of them.

import { senderTransactionHash } from '../../klaytn/signing.ts'
import { type Bytes, fromHex, type Hex, toHex, toQuantity } from '../../primitives/bytes.ts'
import {
  baseTypeOf,
  carriesInput,
  carriesValue,
  FeeDelegation,
  feeDelegationOf,
  isKlaytn,
  type KlaytnSignature,
  type KlaytnTransaction,
  KlaytnType,
} from '../../primitives/klaytn/types.ts'
import { type Transaction, TxType } from '../../primitives/transaction.ts'
import { decodeNetworkForm } from '../../txpool/network-form.ts'
import { hexIfAny, type JsonObject } from '../json/values.ts'
import { asData, asHash, readParams } from '../params.ts'
import type { KlayMethods, OwnMethods } from './types.ts'

/** Klaytn puts this byte before a typed Ethereum transaction. */
const ETHEREUM_ENVELOPE = 0x78
/** Klaytn's code for a failure of no particular kind. An Ethereum receipt does not record the kind. */
const UNSPECIFIED_FAILURE = '0x2'

const capitalized = (name: string): string => name.charAt(0).toUpperCase() + name.slice(1)
const nameIn = (types: Record<string, number>, type: number): string =>
  capitalized(Object.keys(types).find((name) => types[name] === type) ?? '')

function typeJson({ type, klaytn }: Transaction): JsonObject {
  if (type === TxType.legacy) return { type: 'TxTypeLegacyTransaction', typeInt: type }
  if (!klaytn) return { type: `TxTypeEthereum${nameIn(TxType, type)}`, typeInt: (ETHEREUM_ENVELOPE << 8) + type }
  const prefix = klaytn.sponsorship ? 'FeeDelegated' : ''
  const suffix = feeDelegationOf(type) === FeeDelegation.withRatio ? 'WithRatio' : ''
  return { type: `TxType${prefix}${nameIn(KlaytnType, baseTypeOf(type))}${suffix}`, typeInt: type }
}

function signaturesJson(signatures: readonly KlaytnSignature[]): JsonObject[] {
  return signatures.map(({ v, r, s }) => ({ V: toQuantity(v), R: toQuantity(r), S: toQuantity(s) }))
}

/** Adds the fields of the type, and unsets those that only the eth view gives it. */
function klaytnFieldsJson({ type, klaytn: { key, sponsorship } }: KlaytnTransaction): JsonObject {
  return {
    chainId: undefined,
    key: hexIfAny(key),
    feePayer: hexIfAny(sponsorship?.feePayer),
    feePayerSignatures: sponsorship && signaturesJson(sponsorship.signatures),
    ...(sponsorship &&
      feeDelegationOf(type) === FeeDelegation.withRatio && { feeRatio: toQuantity(sponsorship.percent) }),
    ...(baseTypeOf(type) === KlaytnType.smartContractDeploy && { humanReadable: false, codeFormat: '0x0' }),
    ...(!carriesValue(type) && { to: undefined, value: undefined }),
    ...(!carriesInput(type) && { input: undefined }),
  }
}

async function findTransaction(own: OwnMethods, hash: Hex): Promise<JsonObject | undefined> {
  const [view, raw] = await Promise.all([
    own.call<JsonObject | null>('eth_getTransactionByHash', [hash]),
    own.call<Hex | null>('eth_getRawTransactionByHash', [hash]),
  ])
  if (!view || !raw) return undefined
  const { tx } = decodeNetworkForm(fromHex(raw))
  const { v, r, s, yParity, ...shared } = view
  return {
    ...shared,
    ...typeJson(tx),
    senderTxHash: toHex(senderTransactionHash(tx)),
    signatures: signaturesJson(tx.klaytn?.signatures ?? [tx]),
    ...(isKlaytn(tx) && klaytnFieldsJson(tx)),
  }
}

/** As in Klaytn, it holds the transaction's fields too. */
async function findReceipt(own: OwnMethods, hash: Hex): Promise<JsonObject | undefined> {
  const receipt = await own.call<JsonObject | null>('eth_getTransactionReceipt', [hash])
  const transaction = receipt && (await findTransaction(own, hash))
  if (!receipt || !transaction) return undefined
  const { type, to, ...outcome } = receipt
  return {
    ...transaction,
    hash: undefined,
    ...outcome,
    txError: receipt.status === '0x0' ? UNSPECIFIED_FAILURE : undefined,
  }
}

const withoutEnvelope = (raw: Bytes): Bytes => (raw[0] === ETHEREUM_ENVELOPE ? raw.subarray(1) : raw)

export function transactionMethods(own: OwnMethods): KlayMethods {
  return {
    sendRawTransaction: (params) =>
      own.call('eth_sendRawTransaction', [toHex(withoutEnvelope(...readParams(params, asData)))]),
    getTransactionByHash: (params) => findTransaction(own, toHex(...readParams(params, asHash))),
    getTransactionReceipt: (params) => findReceipt(own, toHex(...readParams(params, asHash))),
  }
}
