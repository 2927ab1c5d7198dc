import { type BlockAttributes, BlockDraft } from '../../src/builder/block-draft.ts'
import { type Chain, openChain } from '../../src/chain/open.ts'
import { createEngine } from '../../src/consensus/create.ts'
import { createBlock } from '../../src/primitives/block.ts'
import type { Bytes } from '../../src/primitives/bytes.ts'
import type { Genesis } from '../../src/primitives/genesis.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { systemClock } from '../../src/runtime/clock.ts'
import { MiB } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'

/** A tiny merged chain that any client can import. Only its last block is timed. */
export interface Scenario {
  readonly name: string
  readonly genesis: Genesis
  readonly blocks: readonly Bytes[]
}

export async function withChainInMemory<T>(genesis: Genesis, work: (chain: Chain) => T | Promise<T>): Promise<T> {
  const chain = await openChain({ genesis, cacheBytes: 256 * MiB }, simulatedEnvironment())
  try {
    return await work(chain)
  } finally {
    await chain.close()
  }
}

/** Keelson works out the block's gas and roots, so each peer that imports it checks Keelson's results. */
export function buildFirstBlock(
  genesis: Genesis,
  attributes: BlockAttributes,
  fill: (draft: BlockDraft) => void,
): Promise<Bytes> {
  return withChainInMemory(genesis, ({ reader }) => {
    const engine = createEngine(genesis.config, { clock: systemClock })
    const draft = new BlockDraft({ chain: reader, engine }, reader.genesis, attributes)
    fill(draft)
    const { fields, body } = draft.finish()
    return createBlock(createHeader(fields), body).raw
  })
}
