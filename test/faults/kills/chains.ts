// What the scenarios' chains have in common.
import { fundedAccount } from '../../../src/builder/fresh-genesis.ts'
import { openChain } from '../../../src/chain/open.ts'
import { seededRandom } from '../../../src/runtime/random.ts'
import { testAccount } from '../../../src/testing/block-filler.ts'
import { simulatedEnvironment } from '../../../src/testing/index.ts'
import { chainFolderIn } from '../formats/archives.ts'

const INVALID_INSTRUCTION = Buffer.of(0xfe)

/** Sends the local transactions, and nothing in any made block. */
export const USER = testAccount(seededRandom('user'))
export const USER_FUNDS = fundedAccount(USER.address, 10n ** 24n)

/** Fills a block with much gas and little work, so that a few blocks take the path of a long import. */
export function fillHeavily(block, paddingBytes = 0) {
  block.sendRandom(2)
  block.send({ data: Buffer.concat([INVALID_INSTRUCTION, Buffer.alloc(paddingBytes)]), gasLimit: 12_000_000n })
}

export async function store({ datadir }, genesis, blocks) {
  const chain = await openChain({ path: chainFolderIn(datadir), genesis, threads: false }, simulatedEnvironment())
  await chain.writer.importBlocks(blocks.map(({ raw }) => raw))
  await chain.close()
}
