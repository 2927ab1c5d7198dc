// Data that takes minutes to make is kept in build/bench-data.
import { cpSync, existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inTemporaryFolder } from './benchmark.ts'
import type { Client } from './clients.ts'

export interface GrowingChain {
  readonly folder: string
  readonly genesis: string
  /** Blocks that make the state, and are not measured. */
  readonly growth: string
}

export function keptPath(name: string): string {
  return fileURLToPath(new URL(`../bench-data/${name}`, import.meta.url))
}

/** Unless the folder is there, has `fill` make it under another name, so that it appears only once it is whole. */
export async function makeOnce(folder: string, fill: (partial: string) => Promise<void>): Promise<string> {
  if (existsSync(folder)) return folder
  const partial = `${folder}.partial`
  rmSync(partial, { recursive: true, force: true })
  mkdirSync(partial, { recursive: true })
  await fill(partial)
  renameSync(partial, folder)
  return folder
}

/** The client's own compacted directory of the grown state, with no measured block. Run nodes on copies of it. */
export function grownState(chain: GrowingChain, client: Client): Promise<string> {
  return makeOnce(join(chain.folder, client.name), async (datadir) => {
    await client.run(datadir, 'init', chain.genesis).succeeded()
    for (const command of client.settledImport(chain.growth)) await client.run(datadir, ...command).succeeded()
  })
}

export async function onCopyOfGrownState<T>(
  chain: GrowingChain,
  client: Client,
  work: (datadir: string) => Promise<T>,
): Promise<T> {
  const grown = await grownState(chain, client)
  return inTemporaryFolder((datadir) => {
    cpSync(grown, datadir, { recursive: true })
    return work(datadir)
  })
}
