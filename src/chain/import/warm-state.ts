// While the chain thread executes blocks, other threads run their transactions too, on the head's state. They keep nothing:
// the point is that several threads wait for the disk at once, and that the chain thread then finds its pages in memory.
import { executeCall } from '../../execution/call.ts'
import { InvalidTransactionError } from '../../execution/transaction-rules.ts'
import { type Address, type Key, keyOf } from '../../primitives/bytes.ts'
import type { Transaction } from '../../primitives/transaction.ts'
import { checkpoint } from '../../runtime/checkpoint.ts'
import { blockHashesFor } from '../block-hashes.ts'
import type { JobContext } from '../jobs.ts'
import type { SignedBlock } from './checked-block.ts'

/** Runs every `shares`th transaction, last first, so as to meet the chain thread and not trail it. Says how many ran. */
export function warmBlock(
  { block, senders }: SignedBlock,
  share: number,
  shares: number,
  { chain, engine }: JobContext,
): number {
  const { header, transactions } = block
  const head = chain.head()
  const state = chain.state(head.hash)
  const environment = {
    config: chain.config,
    beneficiary: engine.beneficiary(header),
    blockHash: blockHashesFor(chain, header),
  }
  const proven = new Set<Key>()
  let ran = 0
  for (let index = transactions.length - 1 - share; index >= 0; index -= shares) {
    checkpoint()
    try {
      const result = executeCall(
        transactions[index] as Transaction,
        senders.at(index) as Address,
        header,
        state,
        environment,
      )
      // A proof reads the trie nodes that the new root will need.
      for (const { address, slots } of result.writes()) {
        if (slots.length > 0 || !proven.has(keyOf(address)))
          chain.prove(
            head.hash,
            address,
            slots.map(({ slot }) => slot),
          )
        proven.add(keyOf(address))
      }
      ran++
    } catch (error) {
      // It may depend on an earlier one.
      if (!(error instanceof InvalidTransactionError)) throw error
    }
  }
  return ran
}
