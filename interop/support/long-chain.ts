import { sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { prepareCliqueFields } from '../../src/consensus/clique/prepare.ts'
import { createCliqueSnapshots } from '../../src/consensus/clique/snapshot.ts'
import { type Block, createBlock } from '../../src/primitives/block.ts'
import { assert, expectDefined } from '../../src/runtime/errors.ts'
import type { ChainMaker } from '../../src/testing/chain-maker.ts'

/**
 * Empty blocks after the maker's head, far faster than it would make them: each is a copy of the last, sealed anew.
 * The chain must have one Clique signer, and be from before London.
 */
export function emptyCliqueBlocks(maker: ChainMaker, count: number): Block[] {
  const { engine } = maker.genesis.config
  assert(engine.kind === 'clique', 'the chain is a Clique chain')
  const { key, address } = expectDefined(maker.signers[0], 'a signer')
  const blocks = maker.extend(1)
  let parent = maker.head
  const snapshot = createCliqueSnapshots(engine).at(parent, maker.reader)
  while (blocks.length < count) {
    const { number, hash, timestamp } = parent
    const fields = prepareCliqueFields({ ...snapshot, number, hash }, parent, address)
    const next = { number: number + 1, parentHash: hash, timestamp: timestamp + BigInt(engine.period) }
    parent = sealCliqueHeader({ ...parent, ...fields, ...next }, key)
    blocks.push(createBlock(parent, { transactions: [], uncles: [] }))
  }
  return blocks
}
