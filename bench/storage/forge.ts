// Transactions would take hours to grow the huge state, so it is written as a genesis, for Keelson alone.
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { openChain } from '../../src/chain/open.ts'
import { PackedAlloc } from '../../src/primitives/packed-alloc.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { inTemporaryFolder } from '../benchmark.ts'
import { genesisFor, Producer } from '../producer.ts'
import type { ChainSize, ScatteredChain } from './chain.ts'
import { appendTip, GAS_LIMIT } from './generate.ts'
import { Traffic } from './traffic.ts'

/** Makes the tip's blocks, and Keelson's directory of the state before them. */
export async function forgeScatteredChain(files: ScatteredChain, { accounts, tipBlocks }: ChainSize): Promise<void> {
  const traffic = new Traffic(accounts)
  const genesis = genesisFor(traffic, GAS_LIMIT)
  const alloc = PackedAlloc.of(genesis.alloc)
  for (const account of traffic.grown()) {
    for (const slot of account.slots) alloc.addSlot(slot)
    alloc.addAccount(account)
  }
  const grown = join(files.folder, 'Keelson', 'keelson', 'chaindata')
  await (
    await openChain({ path: grown, genesis: { ...genesis, alloc }, threads: false }, simulatedEnvironment())
  ).close()
  await inTemporaryFolder(async (path) => {
    cpSync(grown, path, { recursive: true })
    const chain = await openChain({ path, threads: false, stateHistory: 1 }, simulatedEnvironment())
    await appendTip(new Producer(chain, traffic), traffic, files.tip, tipBlocks).finally(() => chain.close())
  })
}
