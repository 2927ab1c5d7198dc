import { appendFileSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { BlockDraft } from '../../src/builder/block-draft.ts'
import { freshGenesis } from '../../src/builder/fresh-genesis.ts'
import { type Chain, openChain } from '../../src/chain/open.ts'
import { createBlock } from '../../src/primitives/block.ts'
import type { Address } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { BlockFiller } from '../../src/testing/block-filler.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { BLOCK_GAS, IMPORTED_BLOCKS, type MixedChain, mixedChainIn, TIP_BLOCKS } from './chain.ts'
import { Economy, holderAt } from './economy.ts'

/** Lets the state grow in few blocks. The measured blocks stop far short of it. */
const GAS_LIMIT = 1_000_000_000n
/** Withdrawals make accounts with no signature to check. */
const NEW_HOLDERS_PER_BLOCK = 50_000
const WITHDRAWALS_PER_BLOCK = 16
/** geth keeps the changes of this many blocks in memory, so as many empty ones leave the state on its disk. */
const SETTLING_BLOCKS = 130

class Producer {
  private readonly chain: Chain
  private readonly economy: Economy
  private withdrawn = 0n

  constructor(chain: Chain, economy: Economy) {
    this.chain = chain
    this.economy = economy
  }

  async append(file: string, payees: readonly Address[], fill?: (filler: BlockFiller) => void): Promise<void> {
    const { reader, engine, writer } = this.chain
    const { random, senders } = this.economy
    const parent = reader.head()
    const draft = new BlockDraft({ chain: reader, engine }, parent, {
      timestamp: parent.timestamp + 12n,
      coinbase: holderAt(0),
      mixHash: random.bytes(32),
      parentBeaconBlockRoot: random.bytes(32),
      withdrawals: payees.map((address) => ({
        index: this.withdrawn++,
        validatorIndex: 0n,
        address,
        amount: 10n ** 7n,
      })),
    })
    fill?.(new BlockFiller(draft, reader.state(parent.hash), senders, random))
    const { fields, body } = draft.finish()
    const { raw } = createBlock(createHeader(fields), body)
    const { refusal } = await writer.importBlocks([raw])
    if (refusal) throw new Error(refusal.message)
    appendFileSync(file, raw)
  }

  async growState(file: string): Promise<void> {
    const { holders } = this.economy
    for (let first = 0; first < holders; first += NEW_HOLDERS_PER_BLOCK) {
      const length = Math.min(NEW_HOLDERS_PER_BLOCK, holders - first)
      await this.append(
        file,
        Array.from({ length }, (_, index) => holderAt(first + index)),
      )
    }
    for (const calls = [...this.economy.setUp()]; calls.length > 0; ) {
      await this.append(file, [], (filler) => {
        while (calls[0] && filler.draft.gasLeft > GAS_LIMIT / 2n) {
          if (!filler.send(calls.shift() ?? {}).receipt.outcome) throw new Error('a set-up transaction failed')
        }
      })
    }
    for (let count = 0; count < SETTLING_BLOCKS; count++) await this.append(file, [])
  }

  async addTraffic(file: string, blocks: number): Promise<void> {
    for (let count = 0; count < blocks; count++) {
      const payees = Array.from({ length: WITHDRAWALS_PER_BLOCK }, () => this.economy.recipient())
      await this.append(file, payees, (filler) => {
        while (GAS_LIMIT - filler.draft.gasLeft < BLOCK_GAS) {
          const { call, from } = this.economy.next()
          filler.send(call, from)
        }
      })
    }
  }
}

/** Writes the chain's files. The folder appears only once they are whole. */
export async function generateMixedChain(folder: string, holders: number): Promise<void> {
  const draftFolder = `${folder}.partial`
  rmSync(draftFolder, { recursive: true, force: true })
  mkdirSync(draftFolder, { recursive: true })
  const files: MixedChain = mixedChainIn(draftFolder)
  const economy = new Economy(holders)
  const genesis = freshGenesis({
    chainId: 1337n,
    engine: { kind: 'beacon' },
    alloc: economy.alloc(),
    timestamp: BigInt(Date.UTC(2025, 0, 1) / 1000),
    gasLimit: GAS_LIMIT,
  })
  writeFileSync(files.genesis, JSON.stringify(genesisToJson(genesis)))
  const path = join(draftFolder, 'producer')
  const chain = await openChain({ path, genesis, threads: false }, simulatedEnvironment())
  try {
    const producer = new Producer(chain, economy)
    await producer.growState(files.growth)
    await producer.addTraffic(files.blocks, IMPORTED_BLOCKS)
    await producer.addTraffic(files.tip, TIP_BLOCKS)
  } finally {
    await chain.close()
    rmSync(path, { recursive: true })
  }
  renameSync(draftFolder, folder)
}
