import type { ProtocolVersion } from '../../p2p/types.ts'
import { KeelsonError } from '../../runtime/errors.ts'

export const LesCode = {
  status: 0x00,
  announce: 0x01,
  getHeaders: 0x02,
  getBodies: 0x04,
  getReceipts: 0x06,
  getProofsV1: 0x08,
  getCode: 0x0a,
  sendTransactionsV1: 0x0c,
  getHeaderProofs: 0x0d,
  getProofs: 0x0f,
  getHelperProofs: 0x11,
  sendTransactions: 0x13,
  getTransactionStatus: 0x14,
  transactionStatus: 0x15,
  stop: 0x16,
  resume: 0x17,
} as const

export const LES_VERSIONS: readonly ProtocolVersion[] = [
  { version: 1, messageCount: 15 },
  { version: 2, messageCount: 22 },
  { version: 3, messageCount: 24 },
  { version: 4, messageCount: 24 },
]

export const MAX_HEADERS = 192
export const MAX_PROOFS = 64
export const MAX_TRANSACTIONS = 64

/** The most items that each request may name. */
export const REQUEST_LIMITS: ReadonlyMap<number, number> = new Map([
  [LesCode.getHeaders, MAX_HEADERS],
  [LesCode.getBodies, 32],
  [LesCode.getReceipts, 128],
  [LesCode.getProofsV1, MAX_PROOFS],
  [LesCode.getCode, 64],
  [LesCode.sendTransactionsV1, MAX_TRANSACTIONS],
  [LesCode.getHeaderProofs, MAX_PROOFS],
  [LesCode.getProofs, MAX_PROOFS],
  [LesCode.getHelperProofs, MAX_PROOFS],
  [LesCode.sendTransactions, MAX_TRANSACTIONS],
  [LesCode.getTransactionStatus, 256],
])

export function replyCodeOf(request: number): number {
  return request === LesCode.sendTransactions ? LesCode.transactionStatus : request + 1
}

/** Checks the number of blocks that a canonical hash trie and a bloom trie grow by at a time. */
export function sectionBlocksOf(setting: number): number {
  if (setting % 8 === 0) return setting
  throw new KeelsonError('BAD_SETTING', `--light.sectionsize must be a multiple of 8, not ${setting}`)
}

/** les/1 numbers its canonical hash tries in eighths of a section, from 1. */
export const V1_TRIES_A_SECTION = 8

/** How far the head must be past a section before a server has its tries: 256 blocks, at the usual size. */
export const confirmationsFor = (sectionBlocks: number): number => Math.ceil(sectionBlocks / 128)

export const lastBlockOf = (section: number, sectionBlocks: number): number => (section + 1) * sectionBlocks - 1
