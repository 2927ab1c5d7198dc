import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { freshGenesis } from '../../src/builder/fresh-genesis.ts'
import { writeBlockFile } from '../../src/chain/files/write.ts'
import { cliqueExtraData, sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { dataPaths } from '../../src/node/datadir.ts'
import { createBlock } from '../../src/primitives/block.ts'
import type { Bytes } from '../../src/primitives/bytes.ts'
import { nextBaseFee } from '../../src/primitives/fees.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../src/primitives/keccak.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { testAccount } from '../../src/testing/block-filler.ts'
import { inTemporaryFolder } from '../benchmark.ts'
import { keptPath, makeOnce } from '../kept-data.ts'
import { compare, eachOf, type Part } from './part.ts'
import { bytesIn } from './system.ts'

/** A megabyte of fixed costs adds ten bytes to each. */
const BLOCKS = 100_000
const CLIQUE = { kind: 'clique', period: 5, epoch: 30_000 } as const
const IN_TURN = 2n

const filesIn = (folder: string) => ({ genesis: join(folder, 'genesis.json'), blocks: join(folder, 'blocks.rlp') })

/** On London an empty block changes no state, so nothing needs to be executed. */
function generate(folder: string): Promise<void> {
  const { key, address } = testAccount(seededRandom('empty blocks'))
  const timestamp = BigInt(Date.UTC(2025, 0, 1) / 1000)
  const genesis = freshGenesis({
    chainId: 1337n,
    engine: CLIQUE,
    fork: 'london',
    signers: [address],
    alloc: [],
    timestamp,
  })
  function* blocks(): Iterable<Bytes> {
    let parent = createHeader({ ...genesis.header, stateRoot: EMPTY_TRIE_ROOT })
    for (let number = 1; number <= BLOCKS; number++) {
      const fields = {
        ...parent,
        number,
        parentHash: parent.hash,
        timestamp: parent.timestamp + BigInt(CLIQUE.period),
        difficulty: IN_TURN,
        baseFeePerGas: nextBaseFee(genesis.config, parent),
        extraData: cliqueExtraData(number % CLIQUE.epoch === 0 ? [address] : []),
      }
      parent = sealCliqueHeader(fields, key)
      yield createBlock(parent, { transactions: [], uncles: [] }).raw
    }
  }
  writeFileSync(filesIn(folder).genesis, JSON.stringify(genesisToJson(genesis)))
  return writeBlockFile(filesIn(folder).blocks, blocks())
}

/** The room that an empty Clique block takes, in all of the chain's files. */
export const emptyBlocks: Part = async ({ keelson, release }, report) => {
  const { genesis, blocks } = filesIn(await makeOnce(keptPath(`empty-clique-${BLOCKS}`), generate))
  const sizes = await eachOf([keelson, ...release], (client) =>
    inTemporaryFolder(async (datadir) => {
      const bytesAfter = async (...command: string[]): Promise<number> => {
        await client.run(datadir, ...command).succeeded()
        return bytesIn(dataPaths(datadir).chain)
      }
      await client.run(datadir, 'init', genesis).succeeded()
      return { imported: await bytesAfter('import', blocks), compacted: await bytesAfter('db', 'compact') }
    }),
  )
  compare(report, sizes, 'an empty block, as imported', 'bytes', ({ imported }) => imported / BLOCKS)
  compare(report, sizes, 'an empty block, compacted', 'bytes', ({ compacted }) => compacted / BLOCKS)
}
