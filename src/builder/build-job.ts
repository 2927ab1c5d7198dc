import { defineJob, type JobContext } from '../chain/jobs.ts'
import { InvalidTransactionError, TRANSACTION_GAS } from '../execution/transaction-rules.ts'
import { withRecoveredKeys } from '../klaytn/signing.ts'
import { createBlock } from '../primitives/block.ts'
import { type Address, type Bytes, type Hash, type Key, keyOf, toHex } from '../primitives/bytes.ts'
import { createHeader } from '../primitives/header.ts'
import { encodeSlimReceipts } from '../primitives/receipt.ts'
import type { ExecutionRequest } from '../primitives/requests.ts'
import { effectiveTip } from '../primitives/transaction.ts'
import { decodeTransaction } from '../primitives/transaction-codec.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { KiB, MiB } from '../runtime/units.ts'
import { type BlockAttributes, BlockDraft } from './block-draft.ts'

interface Candidate {
  readonly raw: Bytes
  readonly sender: Address
  /** For Klaytn's types. */
  readonly recoveredKeys?: Bytes | undefined
}

export interface BuildRequest {
  readonly parent: Hash
  readonly attributes: BlockAttributes
  /** In the order to try them. */
  readonly candidates: readonly Candidate[]
}

export interface BuildResult {
  /** The encoded block, with no seal. */
  readonly raw: Bytes
  /** As `encodeSlimReceipts` writes them. */
  readonly receipts: Bytes
  readonly senders: readonly Address[]
  /** The tips that its producer earns, in wei. */
  readonly fees: bigint
  readonly requests: readonly ExecutionRequest[] | undefined
}

/** EIP-7934's limit, kept on earlier forks too: a much larger block would not fit in a message to a peer. */
const MAX_BLOCK_BYTES = 8 * MiB
// Upper bounds on encodings: a header but for its extra data, a withdrawal, and the prefix of a typed transaction.
const HEADER_BYTES = KiB
const WITHDRAWAL_BYTES = 50
const ENVELOPE_BYTES = 4

function roomForTransactions({ extraData, withdrawals = [] }: BlockAttributes): number {
  return MAX_BLOCK_BYTES - HEADER_BYTES - (extraData?.length ?? 0) - withdrawals.length * WITHDRAWAL_BYTES
}

/** Runs the candidates in order, and keeps those that fit the block's gas, blobs and size. */
function fillBlock({ parent: hash, attributes, candidates }: BuildRequest, context: JobContext): BuildResult {
  const parent = context.chain.header(hash)
  if (!parent) throw new KeelsonError('UNKNOWN_BLOCK', `cannot build on block ${toHex(hash)}, which is not stored`)
  const draft = new BlockDraft(context, parent, attributes)
  const senders: Address[] = []
  /** Their next transaction was left out, so their later ones cannot run. */
  const blocked = new Set<Key>()
  let bytesLeft = roomForTransactions(attributes)
  let fees = 0n

  for (const { raw, sender, recoveredKeys } of candidates) {
    const { gasLeft } = draft
    if (gasLeft < TRANSACTION_GAS) break
    if (raw.length + ENVELOPE_BYTES > bytesLeft) blocked.add(keyOf(sender))
    if (blocked.has(keyOf(sender))) continue
    const tx = withRecoveredKeys(decodeTransaction(raw), recoveredKeys)
    try {
      draft.add(tx, sender)
    } catch (error) {
      if (!(error instanceof InvalidTransactionError)) throw error
      // The pool may lag behind the parent, and then the sender's next transaction is still good.
      if (error.code !== 'NONCE_TOO_LOW') blocked.add(keyOf(sender))
      continue
    }
    senders.push(sender)
    bytesLeft -= raw.length + ENVELOPE_BYTES
    fees += (gasLeft - draft.gasLeft) * effectiveTip(tx, draft.fields.baseFeePerGas)
  }

  const { fields, body, outcome } = draft.finish()
  const { raw } = createBlock(createHeader(fields), body)
  return { raw, receipts: encodeSlimReceipts(outcome.receipts), senders, fees, requests: outcome.requests }
}

export const buildBlock = defineJob(import.meta.url, 'buildBlock', fillBlock)
