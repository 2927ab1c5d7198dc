// Blocks of the public networks, each with just the state that it needs.
import { transactionsRoot, verifyBodyMatches } from '../../src/chain/body.ts'
import { receiptRoots, verifyOutcome } from '../../src/chain/outcome.ts'
import { createEngine } from '../../src/consensus/create.ts'
import { type BlockOutcome, executeBlock } from '../../src/execution/block.ts'
import { type Block, decodeBlock } from '../../src/primitives/block.ts'
import { type Address, fromHex, type Hash } from '../../src/primitives/bytes.ts'
import type { ChainConfig } from '../../src/primitives/chain-config.ts'
import { decodeHeader } from '../../src/primitives/header.ts'
import { type PresetName, presetInfo } from '../../src/primitives/presets.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { recoverSender } from '../../src/primitives/transaction-codec.ts'
import type { WorldState } from '../../src/primitives/world-state.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { accountsOf, expectSame, type FixtureAccounts } from './fixtures.ts'
import { WitnessState } from './witness-state.ts'

export const REAL_BLOCK_FOLDERS = ['mainnet-blocks/witness', 'mainnet-blocks/prestate']
export const REAL_BLOCK_SUFFIX = '.json.br'

interface Witnessed {
  readonly witness: Record<'state' | 'codes' | 'headers', string[]>
}

interface Prestate {
  readonly blockHashes: Record<number, string>
  readonly pre: FixtureAccounts
}

export type RealBlockFixture = (Witnessed | Prestate) & {
  readonly chain: PresetName
  readonly fork: string
  readonly hash: string
  readonly blockRlp: string
}

interface Setting {
  readonly hashes: ReadonlyMap<number, Hash>
  /** A fresh copy of the parent's state. */
  openState(): WorldState
  /** Throws unless the block's header agrees, as far as the fixture can tell. */
  verify(outcome: BlockOutcome, state: WorldState): void
}

export interface RealBlock extends Setting {
  readonly block: Block
  readonly config: ChainConfig
  readonly senders: readonly Address[]
  execute(state: WorldState): BlockOutcome
}

/**
 * Block 22,188,088 sends a transaction with no value and no spare gas to this address, and its witness has no path to it. Any client
 * must look for code there, so it is given as absent. The header's gas and roots then confirm that it had none.
 */
const UNWITNESSED_RECIPIENT = fromHex('0xc83f7d9f2d4a76e81145849381aba02602373723')

function withWitness({ witness }: Witnessed, block: Block): Setting {
  const ancestors = witness.headers.map((raw) => decodeHeader(fromHex(raw)))
  const parent = expectDefined(
    ancestors.find(({ hash }) => hash.equals(block.header.parentHash)),
    'the parent',
  )
  return {
    hashes: new Map([block.header, ...ancestors].map(({ number, parentHash }) => [number - 1, parentHash])),
    openState: () =>
      new WitnessState(parent.stateRoot, witness.state.map(fromHex), witness.codes.map(fromHex), [
        UNWITNESSED_RECIPIENT,
      ]),
    verify(outcome, state) {
      verifyBodyMatches(block.header, block)
      verifyOutcome(block.header, outcome, state)
    },
  }
}

/** With no trie nodes, the state root cannot be checked, nor receipts from before Byzantium, which contain one. */
function withPrestate({ pre, blockHashes }: Prestate, { header, transactions }: Block, config: ChainConfig): Setting {
  return {
    hashes: new Map(Object.entries(blockHashes).map(([number, hash]) => [Number(number), fromHex(hash)])),
    openState: () => createMemoryState(accountsOf(pre)),
    verify(outcome) {
      const { logsBloom, receiptsRoot } = receiptRoots(outcome.receipts)
      expectSame('the transactions root', transactionsRoot(transactions), header.transactionsRoot)
      expectSame('the gas used', outcome.gasUsed, header.gasUsed)
      expectSame('the bloom', logsBloom, header.logsBloom)
      if (rulesAt(config, header).statusReceipts) expectSame('the receipts root', receiptsRoot, header.receiptsRoot)
    },
  }
}

export function realBlockOf(fixture: RealBlockFixture): RealBlock {
  const block = decodeBlock(fromHex(fixture.blockRlp))
  expectSame('the hash', block.header.hash, fixture.hash)
  const { config } = presetInfo(fixture.chain)
  const setting = 'witness' in fixture ? withWitness(fixture, block) : withPrestate(fixture, block, config)
  const engine = createEngine(config, { clock: new SimulatedClock() })
  const senders = block.transactions.map((tx) => expectDefined(recoverSender(tx), 'a sender'))
  const execute = (state: WorldState): BlockOutcome =>
    executeBlock(block, senders, engine.rewards(block.header, block.uncles), state, {
      config,
      beneficiary: engine.beneficiary(block.header),
      blockHash: (number) => expectDefined(setting.hashes.get(number), `the hash of block ${number}`),
    })
  return { ...setting, block, config, senders, execute }
}
