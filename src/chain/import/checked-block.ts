import { withRecoveredKeys } from '../../klaytn/signing.ts'
import { type Block, decodeBlock } from '../../primitives/block.ts'
import type { Address, Bytes } from '../../primitives/bytes.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { Precheck } from './precheck.ts'
import { SharedSenders, splitAddresses } from './shared-senders.ts'

/** A block as it crosses to the chain thread, with what the check threads found. */
export interface CheckedBlock {
  readonly raw: Bytes
  readonly precheck: Precheck
  /** Where other threads put the senders that the precheck left. */
  readonly shared?: SharedArrayBuffer | undefined
}

export interface SignedBlock {
  readonly block: Block
  readonly senders: Pick<readonly Address[], 'at'>
}

/** For a block that passed its precheck. */
export function signedBlock({ raw, precheck: checked, shared }: CheckedBlock): SignedBlock {
  const block = decodeBlock(raw)
  const keys = 'keys' in checked ? checked.keys : undefined
  const transactions = keys && block.transactions.map((tx, index) => withRecoveredKeys(tx, keys[index]))
  const senders =
    checked.status === 'passed'
      ? splitAddresses(checked.senders)
      : new SharedSenders(expectDefined(shared, 'memory for the senders'), block.transactions)
  return { block: transactions ? { ...block, transactions } : block, senders }
}
