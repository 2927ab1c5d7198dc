import type { TransactionFields } from '../../src/primitives/transaction.ts'
import { pick } from '../../src/runtime/random.ts'
import type { BlockFiller, TestAccount } from '../../src/testing/block-filler.ts'
import { type Producer, produceChain } from '../producer.ts'
import type { ChainSize, ScatteredChain } from './chain.ts'
import { Traffic } from './traffic.ts'

/** Room for a growth block. The measured blocks use about 10 Mgas. */
export const GAS_LIMIT = 10_000_000_000n
const NEW_ACCOUNTS_PER_BLOCK = 100_000
/** geth keeps the changes of 128 blocks in memory, however large, so few of those may be growth blocks. */
const BLOCKS_BETWEEN_GROWTH = 32
/** Enough that no client still holds a growth block in memory. */
const SETTLING_BLOCKS = 256
const TRANSACTIONS_PER_BLOCK = 300

function send(filler: BlockFiller, call: Partial<TransactionFields>, from?: TestAccount): void {
  const { receipt } = filler.send(call, from)
  if (!receipt.outcome) throw new Error('a generated transaction failed')
  if (from && call.data && receipt.logs.length === 0) throw new Error('a generated call reached no ledger')
}

export function generateScatteredChain(files: ScatteredChain, { accounts, tipBlocks }: ChainSize): Promise<void> {
  const traffic = new Traffic(accounts)
  return produceChain(files.genesis, traffic, GAS_LIMIT, async (producer) => {
    const steps = Math.ceil(accounts / NEW_ACCOUNTS_PER_BLOCK)
    for (let step = 0; step < steps; step++) {
      await producer.append(files.growth, [], (filler) => {
        for (const call of traffic.growth(step, steps)) send(filler, call)
      })
      await producer.appendEmpty(files.growth, step < steps - 1 ? BLOCKS_BETWEEN_GROWTH : SETTLING_BLOCKS)
    }
    await appendTip(producer, traffic, files.tip, tipBlocks)
  })
}

export async function appendTip(producer: Producer, traffic: Traffic, file: string, blocks: number): Promise<void> {
  for (let count = 0; count < blocks; count++) {
    await producer.append(file, [], (filler) => {
      for (let index = 0; index < TRANSACTIONS_PER_BLOCK; index++)
        send(filler, traffic.next(), pick(traffic.random, traffic.senders))
    })
  }
}
