import type { Address, Bytes } from './bytes.ts'
import { decodeHeader, type Header } from './header.ts'
import { type RlpReader, readList } from './rlp-decode.ts'
import { encoded, encodeRlp, type RlpValue } from './rlp-encode.ts'
import type { Transaction } from './transaction.ts'
import { envelopeItem, readTransaction } from './transaction-codec.ts'

/**
 * What fills the 10 MiB of a devp2p message, or 2.7 billion gas. An item of a few bytes takes a kilobyte once it is
 * decoded and hashed, so a body's size alone does not bound its cost.
 */
export const MAX_BLOCK_ITEMS = 131_072

export interface Withdrawal {
  readonly index: bigint
  readonly validatorIndex: bigint
  readonly address: Address
  /** In gwei. */
  readonly amount: bigint
}

export interface Body {
  readonly transactions: readonly Transaction[]
  readonly uncles: readonly Header[]
  /** From Shanghai. */
  readonly withdrawals?: readonly Withdrawal[] | undefined
}

export interface Block extends Body {
  readonly header: Header
  readonly raw: Bytes
}

const FIELDS_BEFORE_GAS_USED = 10

export function withdrawalItems({ index, validatorIndex, address, amount }: Withdrawal): RlpValue {
  return [index, validatorIndex, address, amount]
}

function readWithdrawal(reader: RlpReader): Withdrawal {
  return reader.record((fields) => ({
    index: fields.uint64(),
    validatorIndex: fields.uint64(),
    address: fields.address(),
    amount: fields.uint64(),
  }))
}

function bodyItems({ transactions, uncles, withdrawals }: Body): RlpValue[] {
  const items: RlpValue[] = [transactions.map((tx) => envelopeItem(tx.raw)), uncles.map((uncle) => encoded(uncle.raw))]
  if (withdrawals) items.push(withdrawals.map(withdrawalItems))
  return items
}

function readBodyFields(fields: RlpReader): Body {
  const body = {
    transactions: fields.listOf(readTransaction, MAX_BLOCK_ITEMS),
    uncles: fields.listOf((uncles) => decodeHeader(uncles.raw())),
    withdrawals: fields.hasMore ? fields.listOf(readWithdrawal, MAX_BLOCK_ITEMS) : undefined,
  }
  fields.end()
  return body
}

export function encodeBody(body: Body): Bytes {
  return encodeRlp(bodyItems(body))
}

export function decodeBody(raw: Bytes): Body {
  return readBodyFields(readList(raw))
}

export function createBlock(header: Header, body: Body): Block {
  const { transactions, uncles, withdrawals } = body
  return { header, transactions, uncles, withdrawals, raw: encodeRlp([encoded(header.raw), ...bodyItems(body)]) }
}

export function decodeBlock(raw: Bytes): Block {
  const fields = readList(raw)
  return { header: decodeHeader(fields.raw()), ...readBodyFields(fields), raw }
}

/** The header of an encoded block, without the cost of its transactions. */
export function decodeBlockHeader(rawBlock: Bytes): Header {
  return decodeHeader(readList(rawBlock).raw())
}

/** The gas that an encoded block claims to use, for sizing batches. Zero if it is malformed. */
export function gasUsedBy(rawBlock: Bytes): number {
  try {
    const fields = readList(rawBlock).list()
    for (let skipped = 0; skipped < FIELDS_BEFORE_GAS_USED; skipped++) fields.skip()
    return Number(fields.uint64())
  } catch {
    return 0
  }
}

/** Joins an encoded header and body into an encoded block, without decoding transactions. */
export function joinBlock(rawHeader: Bytes, rawBody: Bytes): Bytes {
  return encodeRlp([encoded(rawHeader), encoded(rawBody.subarray(readList(rawBody).position))])
}

/** The encoded body of an encoded block. */
export function bodyOfBlock(rawBlock: Bytes): Bytes {
  const fields = readList(rawBlock)
  fields.skip()
  return encodeRlp([encoded(rawBlock.subarray(fields.position))])
}
