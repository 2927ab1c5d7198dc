// A seeded post-merge chain whose blocks do little but read and write scattered keys.
import { join } from 'node:path'
import { type GrowingChain, keptPath, makeOnce } from '../kept-data.ts'

export interface ScatteredChain extends GrowingChain {
  /** The blocks after the growth, to be sent one at a time. */
  readonly tip: string
}

export interface ChainSize {
  /** There are as many slots. */
  readonly accounts: number
  readonly tipBlocks: number
}

/** Unmeasured. After these, each client's layers in memory are all of measured blocks, and its caches are warm. */
export const WARM_UP_BLOCKS = 150

export const STANDARD: ChainSize = { accounts: 2_000_000, tipBlocks: WARM_UP_BLOCKS + 1000 }
export const TENTH: ChainSize = { accounts: 200_000, tipBlocks: WARM_UP_BLOCKS + 300 }
export const HUGE: ChainSize = { ...TENTH, accounts: 10_000_000 }

function scatteredChainIn(folder: string): ScatteredChain {
  const [genesis, growth, tip] = [join(folder, 'genesis.json'), join(folder, 'growth.rlp'), join(folder, 'tip.rlp')]
  return { folder, genesis, growth, tip }
}

export async function scatteredChain(size: ChainSize): Promise<ScatteredChain> {
  const folder = await makeOnce(keptPath(`storage-${size.accounts}-${size.tipBlocks}`), async (partial) => {
    const make =
      size === HUGE
        ? (await import('./forge.ts')).forgeScatteredChain
        : (await import('./generate.ts')).generateScatteredChain
    await make(scatteredChainIn(partial), size)
  })
  return scatteredChainIn(folder)
}
