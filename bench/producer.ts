// Makes the post-merge chains that benchmarks import.
import { appendFileSync, writeFileSync } from 'node:fs'
import { BlockDraft } from '../src/builder/block-draft.ts'
import { freshGenesis } from '../src/builder/fresh-genesis.ts'
import { type Chain, openChain } from '../src/chain/open.ts'
import { createBlock } from '../src/primitives/block.ts'
import { type Address, fromBigInt } from '../src/primitives/bytes.ts'
import type { Genesis, GenesisAccount } from '../src/primitives/genesis.ts'
import { genesisToJson } from '../src/primitives/genesis-json.ts'
import { createHeader } from '../src/primitives/header.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import type { Random } from '../src/runtime/random.ts'
import { BlockFiller, type TestAccount } from '../src/testing/block-filler.ts'
import { simulatedEnvironment } from '../src/testing/environment.ts'
import { inTemporaryFolder } from './benchmark.ts'

export interface Population {
  readonly senders: readonly TestAccount[]
  readonly random: Random
  alloc(): GenesisAccount[]
}

/** As the chains' contracts compute it. */
export const holderAt = (index: number): Address => keccak256(fromBigInt(BigInt(index), 32)).subarray(12)

export class Producer {
  private readonly chain: Chain
  private readonly population: Population
  private withdrawn = 0n

  constructor(chain: Chain, population: Population) {
    this.chain = chain
    this.population = population
  }

  /** Makes the next block, with a withdrawal for each payee, and adds it to the file. */
  async append(file: string, payees: readonly Address[], fill?: (filler: BlockFiller) => void): Promise<void> {
    const { reader, engine, writer } = this.chain
    const { random, senders } = this.population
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

  async appendEmpty(file: string, blocks: number): Promise<void> {
    for (let count = 0; count < blocks; count++) await this.append(file, [])
  }
}

export function genesisFor(population: Population, gasLimit: bigint): Genesis {
  return freshGenesis({
    chainId: 1337n,
    engine: { kind: 'beacon' },
    alloc: population.alloc(),
    timestamp: BigInt(Date.UTC(2025, 0, 1) / 1000),
    gasLimit,
  })
}

/** Writes the genesis file, and runs `work` on a temporary chain that starts there. */
export function produceChain(
  genesisFile: string,
  population: Population,
  gasLimit: bigint,
  work: (producer: Producer) => Promise<void>,
): Promise<void> {
  const genesis = genesisFor(population, gasLimit)
  writeFileSync(genesisFile, JSON.stringify(genesisToJson(genesis)))
  return inTemporaryFolder(async (path) => {
    const chain = await openChain({ path, genesis, threads: false, stateHistory: 1 }, simulatedEnvironment())
    await work(new Producer(chain, population)).finally(() => chain.close())
  })
}
