// What each version of eth changed. Nothing else compares version numbers.
import { PeerFault } from '../../p2p/disconnect.ts'
import type { Message } from '../../p2p/types.ts'
import { MiB } from '../../runtime/units.ts'
import type { EthFeatures } from './types.ts'

export const EthCode = {
  status: 0x00,
  newBlockHashes: 0x01,
  transactions: 0x02,
  getBlockHeaders: 0x03,
  blockHeaders: 0x04,
  getBlockBodies: 0x05,
  blockBodies: 0x06,
  newBlock: 0x07,
  newPooledTransactionHashes: 0x08,
  getPooledTransactions: 0x09,
  pooledTransactions: 0x0a,
  getNodeData: 0x0d,
  nodeData: 0x0e,
  getReceipts: 0x0f,
  receipts: 0x10,
  blockRangeUpdate: 0x11,
} as const

/** Every client drops a peer that sends more. */
export const MAX_MESSAGE_BYTES = 10 * MiB

/** For snap and les too. */
export function checkSize({ payload }: Message): void {
  if (payload.length > MAX_MESSAGE_BYTES) {
    throw new PeerFault('misbehaved', 'TOO_LARGE', `it sent a message of ${payload.length} bytes`)
  }
}

export interface Dialect extends EthFeatures {
  readonly version: number
  readonly messageCount: number
  /** EIP-2364. */
  readonly forkId: boolean
  /** EIP-2481. */
  readonly requestIds: boolean
  /** EIP-5793. */
  readonly typedAnnouncements: boolean
  /** EIP-7642: a range of blocks takes the place of total difficulty. */
  readonly blockRange: boolean
  /** EIP-7642: receipts have no bloom. */
  readonly slimReceipts: boolean
  /** EIP-7975. */
  readonly partialReceipts: boolean
}

const eth62: Dialect = {
  version: 62,
  messageCount: 8,
  blockGossip: true,
  transactionAnnouncements: false,
  receipts: false,
  nodeData: false,
  forkId: false,
  requestIds: false,
  typedAnnouncements: false,
  blockRange: false,
  slimReceipts: false,
  partialReceipts: false,
}
const eth63: Dialect = { ...eth62, version: 63, messageCount: 17, receipts: true, nodeData: true }
const eth64: Dialect = { ...eth63, version: 64, forkId: true }
const eth65: Dialect = { ...eth64, version: 65, transactionAnnouncements: true }
const eth66: Dialect = { ...eth65, version: 66, requestIds: true }
const eth67: Dialect = { ...eth66, version: 67, nodeData: false }
const eth68: Dialect = { ...eth67, version: 68, typedAnnouncements: true }
const eth69: Dialect = {
  ...eth68,
  version: 69,
  messageCount: 18,
  blockGossip: false,
  blockRange: true,
  slimReceipts: true,
}
const eth70: Dialect = { ...eth69, version: 70, partialReceipts: true }

export const DIALECTS: readonly Dialect[] = [eth62, eth63, eth64, eth65, eth66, eth67, eth68, eth69, eth70]

const NEEDED_FEATURE: Partial<Record<number, keyof Dialect>> = {
  [EthCode.newBlockHashes]: 'blockGossip',
  [EthCode.newBlock]: 'blockGossip',
  [EthCode.newPooledTransactionHashes]: 'transactionAnnouncements',
  [EthCode.getPooledTransactions]: 'transactionAnnouncements',
  [EthCode.pooledTransactions]: 'transactionAnnouncements',
  [EthCode.getNodeData]: 'nodeData',
  [EthCode.nodeData]: 'nodeData',
  [EthCode.getReceipts]: 'receipts',
  [EthCode.receipts]: 'receipts',
  [EthCode.blockRangeUpdate]: 'blockRange',
}

/** False for a message that only other versions have. */
export function hasMessage(dialect: Dialect, code: number): boolean {
  const feature = NEEDED_FEATURE[code]
  return feature === undefined || dialect[feature] === true
}
