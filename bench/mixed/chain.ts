// A seeded post-merge chain with mainnet-like traffic. It takes minutes to make, so it is kept in build/bench-data.
import { cpSync, existsSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Client } from '../clients.ts'

export interface MixedChain {
  readonly folder: string
  readonly genesis: string
  /** Blocks that make the state, and are not measured. */
  readonly growth: string
  readonly blocks: string
  /** The blocks after those, to be sent one at a time. */
  readonly tip: string
}

export const STATE_SIZES = [200_000, 2_000_000] as const
export const BLOCK_GAS = 30_000_000n
export const IMPORTED_BLOCKS = 150
export const TIP_BLOCKS = 60

export function mixedChainIn(folder: string): MixedChain {
  const [growth, blocks, tip] = [join(folder, 'growth.rlp'), join(folder, 'blocks.rlp'), join(folder, 'tip.rlp')]
  return { folder, genesis: join(folder, 'genesis.json'), growth, blocks, tip }
}

export async function mixedChain(holders: number): Promise<MixedChain> {
  const folder = fileURLToPath(new URL(`../../bench-data/mixed-${holders}`, import.meta.url))
  if (!existsSync(folder)) await (await import('./generate.ts')).generateMixedChain(folder, holders)
  return mixedChainIn(folder)
}

/** Fills `datadir` with the client's own copy of the grown state, and no measured block. */
export async function copyGrownState(chain: MixedChain, client: Client, datadir: string): Promise<void> {
  const grown = join(chain.folder, client.name)
  if (!existsSync(grown)) {
    const partial = `${grown}.partial`
    rmSync(partial, { recursive: true, force: true })
    await client.run(partial, 'init', chain.genesis).succeeded()
    for (const command of client.settledImport(chain.growth)) await client.run(partial, ...command).succeeded()
    renameSync(partial, grown)
  }
  cpSync(grown, datadir, { recursive: true })
}
