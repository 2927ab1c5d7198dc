// A seeded post-merge chain with mainnet-like traffic.
import { join } from 'node:path'
import { type GrowingChain, keptPath, makeOnce } from '../kept-data.ts'

export interface MixedChain extends GrowingChain {
  readonly blocks: string
  /** The blocks after those, to be sent one at a time. */
  readonly tip: string
}

export const STATE_SIZES = [200_000, 2_000_000] as const
export const BLOCK_GAS = 30_000_000n
export const IMPORTED_BLOCKS = 150
export const TIP_BLOCKS = 60

function mixedChainIn(folder: string): MixedChain {
  const [growth, blocks, tip] = [join(folder, 'growth.rlp'), join(folder, 'blocks.rlp'), join(folder, 'tip.rlp')]
  return { folder, genesis: join(folder, 'genesis.json'), growth, blocks, tip }
}

export async function mixedChain(holders: number): Promise<MixedChain> {
  const folder = await makeOnce(keptPath(`mixed-${holders}`), async (partial) =>
    (await import('./generate.ts')).generateMixedChain(mixedChainIn(partial), holders),
  )
  return mixedChainIn(folder)
}
