// A chain with something heavy for every kind of reader.
import type { Block } from '../../src/primitives/block.ts'
import { fromHex, type Hex, padLeft } from '../../src/primitives/bytes.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { ChainMaker } from '../../src/testing/index.ts'

export const STORED_BLOCKS = 30
const TRANSACTIONS_PER_BLOCK = 100
export const LOGGER_GAS = 1_200_000n

function contract(address: Hex, code: Hex): GenesisAccount {
  return { address: padLeft(fromHex(address), 20), code: fromHex(code), balance: 0n, nonce: 1n, storage: [] }
}

/** Emits 1,000 logs, each with its count as a topic. */
export const LOGGER = contract('0x1060', '0x6103e85b8060206000a1600190038060035700')
/** Runs MULMOD on the largest words until its gas is gone. */
export const BURNER = contract('0xb0b0', '0x5b60001980800950600056')
/** Returns the number 1. */
export const TINY = contract('0x7171', '0x600160005260206000f3')

/** Every block has 1,000 logs. The first `STORED_BLOCKS` have other transactions too. */
export function makeChain(engine: 'clique' | 'beacon', furtherBlocks: number): { maker: ChainMaker; blocks: Block[] } {
  const maker = new ChainMaker({ engine, accounts: 17, alloc: [LOGGER, BURNER, TINY] })
  const extend = (count: number, transactions: number): Block[] =>
    maker.extend(count, { transactions, fill: (block) => block.send({ to: LOGGER.address, gasLimit: LOGGER_GAS }) })
  return { maker, blocks: [...extend(STORED_BLOCKS, TRANSACTIONS_PER_BLOCK), ...extend(furtherBlocks, 0)] }
}
