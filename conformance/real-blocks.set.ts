// Blocks of the public networks, each with just the state that it needs.
import { transactionsRoot, verifyBodyMatches } from '../src/chain/body.ts'
import { receiptRoots, verifyOutcome } from '../src/chain/outcome.ts'
import { createEngine } from '../src/consensus/create.ts'
import { type BlockOutcome, executeBlock } from '../src/execution/block.ts'
import { type Block, decodeBlock } from '../src/primitives/block.ts'
import { fromHex, type Hash } from '../src/primitives/bytes.ts'
import { decodeHeader } from '../src/primitives/header.ts'
import { type PresetName, presetInfo } from '../src/primitives/presets.ts'
import { rulesAt } from '../src/primitives/rules.ts'
import { recoverSender } from '../src/primitives/transaction-codec.ts'
import type { WorldState } from '../src/primitives/world-state.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { createMemoryState } from '../src/state/memory-state.ts'
import { SimulatedClock } from '../src/testing/simulated-clock.ts'
import type { ConformanceSet } from './set.ts'
import { filesIn, readJson } from './support/files.ts'
import { accountsOf, expectSame, type FixtureAccounts } from './support/fixtures.ts'
import { WitnessState } from './support/witness-state.ts'

interface RealBlock {
  readonly chain: PresetName
  readonly fork: string
  readonly hash: string
  readonly blockRlp: string
}

interface WitnessBlock extends RealBlock {
  readonly witness: Record<'state' | 'codes' | 'headers', string[]>
}

interface PrestateBlock extends RealBlock {
  readonly blockHashes: Record<number, string>
  readonly pre: FixtureAccounts
}

const SUFFIX = '.json.br'

function execute(
  chain: PresetName,
  block: Block,
  state: WorldState,
  hashOf: (number: number) => Hash | undefined,
): BlockOutcome {
  const { config } = presetInfo(chain)
  const engine = createEngine(config, { clock: new SimulatedClock() })
  const senders = block.transactions.map((tx) => expectDefined(recoverSender(tx), 'a sender'))
  return executeBlock(block, senders, engine.rewards(block.header, block.uncles), state, {
    config,
    beneficiary: engine.beneficiary(block.header),
    blockHash: (number) => expectDefined(hashOf(number), `the hash of block ${number}`),
  })
}

/**
 * Block 22,188,088 sends a transaction with no value and no spare gas to this address, and its witness has no path to it. Any client
 * must look for code there, so it is given as absent. The header's gas and roots then confirm that it had none.
 */
const UNWITNESSED_RECIPIENT = fromHex('0xc83f7d9f2d4a76e81145849381aba02602373723')

function checkWithWitness({ chain, witness }: WitnessBlock, block: Block): void {
  const ancestors = witness.headers.map((raw) => decodeHeader(fromHex(raw)))
  const parent = expectDefined(
    ancestors.find(({ hash }) => hash.equals(block.header.parentHash)),
    'the parent',
  )
  const hashes = new Map([block.header, ...ancestors].map(({ number, parentHash }) => [number - 1, parentHash]))
  const state = new WitnessState(parent.stateRoot, witness.state.map(fromHex), witness.codes.map(fromHex), [
    UNWITNESSED_RECIPIENT,
  ])
  verifyBodyMatches(block.header, block)
  verifyOutcome(
    block.header,
    execute(chain, block, state, (number) => hashes.get(number)),
    state,
  )
}

/** With no trie nodes, the state root cannot be checked, nor receipts from before Byzantium, which contain one. */
function checkWithPrestate({ chain, pre, blockHashes }: PrestateBlock, block: Block): void {
  const { header } = block
  const hashes = new Map(Object.entries(blockHashes).map(([number, hash]) => [Number(number), fromHex(hash)]))
  const outcome = execute(chain, block, createMemoryState(accountsOf(pre)), (number) => hashes.get(number))
  const { logsBloom, receiptsRoot } = receiptRoots(outcome.receipts)
  expectSame('the transactions root', transactionsRoot(block.transactions), header.transactionsRoot)
  expectSame('the gas used', outcome.gasUsed, header.gasUsed)
  expectSame('the bloom', logsBloom, header.logsBloom)
  if (rulesAt(presetInfo(chain).config, header).statusReceipts)
    expectSame('the receipts root', receiptsRoot, header.receiptsRoot)
}

function setOf<Fixture extends RealBlock>(
  folder: string,
  check: (fixture: Fixture, block: Block) => void,
): ConformanceSet {
  return {
    name: folder,
    parts: () => filesIn(folder, SUFFIX),
    cases(file) {
      const fixture = readJson<Fixture>(`${folder}/${file}`)
      const run = (): void => {
        const block = decodeBlock(fromHex(fixture.blockRlp))
        expectSame('the hash', block.header.hash, fixture.hash)
        check(fixture, block)
      }
      return [{ name: file.slice(0, -SUFFIX.length), fork: fixture.fork, run }]
    },
  }
}

export default [setOf('mainnet-blocks/witness', checkWithWitness), setOf('mainnet-blocks/prestate', checkWithPrestate)]
