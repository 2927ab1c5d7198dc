import { type ChainConfig, type FollowedBlock, type Hex, toHex } from '../../plugin/index.ts'
import { blockJson } from '../../rpc/json/block.ts'
import { blockLogsJson, blockReceiptsJson } from '../../rpc/json/receipt.ts'
import { KiB } from '../../runtime/units.ts'

export type Action = 'applied' | 'reverted'

/** Where a message stands in the chain's story. The stream's last mark is the publisher's cursor. */
export interface Mark {
  readonly action: Action
  readonly number: number
  readonly hash: Hex
  readonly parentHash: Hex
  /** The stream's first block. Release 0.1.0 did not record it. */
  readonly first?: number | undefined
  /** How many messages of this step follow. */
  readonly remaining: number
}

export interface ChainMessage {
  readonly topic: 'receipts' | 'logs' | 'block'
  readonly mark: Mark
  /** `2/3` for the second third of a document. */
  readonly part: string
  readonly data: Uint8Array
}

/** Leaves room for headers under a server's default limit of 1 MiB. */
const PART_BYTES = 1000 * KiB

function partsOf(topic: ChainMessage['topic'], document: unknown): Omit<ChainMessage, 'mark'>[] {
  const bytes = Buffer.from(JSON.stringify(document))
  const count = Math.ceil(bytes.length / PART_BYTES)
  return Array.from({ length: count }, (_, index) => ({
    topic,
    part: `${index + 1}/${count}`,
    data: bytes.subarray(index * PART_BYTES, (index + 1) * PART_BYTES),
  }))
}

/** One step's messages, always the same, so that a step can be taken up in the middle. The block comes last. */
export function messagesOf(config: ChainConfig, action: Action, block: FollowedBlock, first: number): ChainMessage[] {
  const executed = { block, senders: block.senders, receipts: block.receipts }
  const receipts = blockReceiptsJson(config, executed)
  const logs = blockLogsJson(executed).map((log) => ({ ...log, removed: action === 'reverted' }))
  const parts = [
    ...(receipts.length > 0 ? partsOf('receipts', receipts) : []),
    ...(logs.length > 0 ? partsOf('logs', logs) : []),
    ...partsOf('block', blockJson(executed, true)),
  ]
  const { number, hash, parentHash } = block.header
  const step = { action, number, hash: toHex(hash), parentHash: toHex(parentHash), first }
  return parts.map((part, index) => ({ ...part, mark: { ...step, remaining: parts.length - 1 - index } }))
}
