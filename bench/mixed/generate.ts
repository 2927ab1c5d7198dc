import { holderAt, type Producer, produceChain } from '../producer.ts'
import { BLOCK_GAS, IMPORTED_BLOCKS, type MixedChain, TIP_BLOCKS } from './chain.ts'
import { Economy } from './economy.ts'

/** Lets the state grow in few blocks. The measured blocks stop far short of it. */
const GAS_LIMIT = 1_000_000_000n
/** Withdrawals make accounts with no signature to check. */
const NEW_HOLDERS_PER_BLOCK = 50_000
const WITHDRAWALS_PER_BLOCK = 16
/** geth keeps the changes of this many blocks in memory, so as many empty ones leave the state on its disk. */
const SETTLING_BLOCKS = 130

async function growState(producer: Producer, economy: Economy, file: string): Promise<void> {
  const { holders } = economy
  for (let first = 0; first < holders; first += NEW_HOLDERS_PER_BLOCK) {
    const length = Math.min(NEW_HOLDERS_PER_BLOCK, holders - first)
    await producer.append(
      file,
      Array.from({ length }, (_, index) => holderAt(first + index)),
    )
  }
  for (const calls = [...economy.setUp()]; calls.length > 0; ) {
    await producer.append(file, [], (filler) => {
      while (calls[0] && filler.draft.gasLeft > GAS_LIMIT / 2n) {
        if (!filler.send(calls.shift() ?? {}).receipt.outcome) throw new Error('a set-up transaction failed')
      }
    })
  }
  await producer.appendEmpty(file, SETTLING_BLOCKS)
}

async function addTraffic(producer: Producer, economy: Economy, file: string, blocks: number): Promise<void> {
  for (let count = 0; count < blocks; count++) {
    const payees = Array.from({ length: WITHDRAWALS_PER_BLOCK }, () => economy.recipient())
    await producer.append(file, payees, (filler) => {
      while (GAS_LIMIT - filler.draft.gasLeft < BLOCK_GAS) {
        const { call, from } = economy.next()
        filler.send(call, from)
      }
    })
  }
}

export function generateMixedChain(files: MixedChain, holders: number): Promise<void> {
  const economy = new Economy(holders)
  return produceChain(files.genesis, economy, GAS_LIMIT, async (producer) => {
    await growState(producer, economy, files.growth)
    await addTraffic(producer, economy, files.blocks, IMPORTED_BLOCKS)
    await addTraffic(producer, economy, files.tip, TIP_BLOCKS)
  })
}
