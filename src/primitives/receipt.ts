import { MAX_BLOCK_ITEMS } from './block.ts'
import { logsBloom } from './bloom.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash } from './bytes.ts'
import { BLOOM_BYTES } from './header.ts'
import { DecodeError, decodeWith, type RlpReader, readList } from './rlp-decode.ts'
import { encodeRlp, LIST_BASE, type RlpValue, STRING_BASE } from './rlp-encode.ts'
import { TxType } from './transaction.ts'

export interface EventLog {
  readonly address: Address
  readonly topics: readonly Hash[]
  readonly data: Bytes
}

export interface Receipt {
  readonly type: number
  /** Whether the transaction succeeded or, before Byzantium, the state root after it. */
  readonly outcome: boolean | Hash
  readonly cumulativeGasUsed: bigint
  readonly logs: readonly EventLog[]
}

const SUCCESS = Buffer.of(1)
const MAX_TOPICS = 4

function outcomeBytes(outcome: boolean | Hash): Bytes {
  if (typeof outcome !== 'boolean') return outcome
  return outcome ? SUCCESS : EMPTY_BYTES
}

function readOutcome(fields: RlpReader): boolean | Hash {
  const bytes = fields.bytes()
  if (bytes.length === 32) return bytes
  if (bytes.length === 0 || bytes.equals(SUCCESS)) return bytes.length !== 0
  throw new DecodeError('receipt has neither a status nor a state root')
}

export function logItems({ address, topics, data }: EventLog): RlpValue {
  return [address, topics, data]
}

function readLog(reader: RlpReader): EventLog {
  return reader.record((fields) => ({
    address: fields.address(),
    topics: fields.listOf((topics) => topics.hash(), MAX_TOPICS),
    data: fields.bytes(),
  }))
}

/** The consensus form, which the receipts root covers. */
export function encodeReceipt(receipt: Receipt, bloom: Bytes = logsBloom(receipt.logs)): Bytes {
  const items = [outcomeBytes(receipt.outcome), receipt.cumulativeGasUsed, bloom, receipt.logs.map(logItems)]
  return encodeRlp(items, receipt.type === TxType.legacy ? undefined : receipt.type)
}

/** Reads the consensus form. The bloom is dropped: it follows from the logs. */
export function decodeReceipt(raw: Bytes): Receipt {
  const first = raw[0] ?? 0
  const legacy = first >= LIST_BASE
  if (!legacy && (first === TxType.legacy || first >= STRING_BASE)) throw new DecodeError('receipt has no valid type')
  const fields = readList(legacy ? raw : raw.subarray(1))
  const outcome = readOutcome(fields)
  const cumulativeGasUsed = fields.uint64()
  fields.fixed(BLOOM_BYTES)
  const logs = fields.listOf(readLog)
  fields.end()
  return { type: legacy ? TxType.legacy : first, outcome, cumulativeGasUsed, logs }
}

/** A block's receipts without blooms (EIP-7642), as eth/69 sends them and the database keeps them. */
export function encodeSlimReceipts(receipts: readonly Receipt[]): Bytes {
  return encodeRlp(
    receipts.map(({ type, outcome, cumulativeGasUsed, logs }) => [
      type,
      outcomeBytes(outcome),
      cumulativeGasUsed,
      logs.map(logItems),
    ]),
  )
}

function readSlimReceipt(reader: RlpReader): Receipt {
  return reader.record((fields) => ({
    type: Number(fields.uint(1)),
    outcome: readOutcome(fields),
    cumulativeGasUsed: fields.uint64(),
    logs: fields.listOf(readLog),
  }))
}

export function decodeSlimReceipts(raw: Bytes): Receipt[] {
  return decodeWith(raw, (reader) => reader.listOf(readSlimReceipt, MAX_BLOCK_ITEMS))
}
