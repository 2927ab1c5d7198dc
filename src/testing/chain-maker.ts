import { type BlockAttributes, BlockDraft } from '../builder/block-draft.ts'
import { type FreshGenesisOptions, freshGenesis, fundedAccount } from '../builder/fresh-genesis.ts'
import { Importer } from '../chain/import/importer.ts'
import { StoredChain } from '../chain/reader.ts'
import { flush } from '../chain/recent/flush.ts'
import { RecentWriter } from '../chain/recent/recent-writer.ts'
import { openChainStore } from '../chain/stored/chain-store.ts'
import { writeGenesis } from '../chain/stored/genesis.ts'
import { adoptRules } from '../chain/stored/rulebooks.ts'
import type { ChainReader } from '../chain/types.ts'
import { sealCliqueHeader } from '../consensus/clique/header.ts'
import { prepareCliqueFields } from '../consensus/clique/prepare.ts'
import { type CliqueSnapshots, createCliqueSnapshots, isInTurn, maySign } from '../consensus/clique/snapshot.ts'
import type { Proposal } from '../consensus/clique/voting.ts'
import { createEngine } from '../consensus/create.ts'
import type { ConsensusEngine } from '../consensus/engine.ts'
import { ethashDifficulty } from '../consensus/ethash/difficulty.ts'
import { type Block, createBlock } from '../primitives/block.ts'
import type { Genesis, GenesisAccount } from '../primitives/genesis.ts'
import { createHeader, type Header } from '../primitives/header.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { type Random, seededRandom } from '../runtime/random.ts'
import { MiB } from '../runtime/units.ts'
import { createMemoryDatabase } from '../store/memory.ts'
import { withTableFolders } from '../store/table-folders.ts'
import { BlockFiller, SCRIBE, type TestAccount, testAccount } from './block-filler.ts'
import { SimulatedClock } from './simulated-clock.ts'

export interface ChainMakerOptions
  extends Partial<Pick<FreshGenesisOptions, 'chainId' | 'fork' | 'config' | 'timestamp' | 'gasLimit'>> {
  readonly seed?: number | string
  /** Default `clique`. Ethash blocks have no real seals, so import them with `fakePow`. */
  readonly engine?: 'clique' | 'ethash' | 'beacon'
  /** Clique's seconds between blocks, default 1, and blocks between checkpoints. */
  readonly period?: number
  readonly epoch?: number
  /** How many Clique signers, default 1, and how many funded accounts, default 8. */
  readonly signers?: number
  readonly accounts?: number
  readonly alloc?: readonly GenesisAccount[]
}

export interface BlockChoices extends Partial<BlockAttributes> {
  /** By default the Clique signer in turn, or else the first who may seal. */
  readonly signer?: TestAccount | undefined
  readonly vote?: Proposal | undefined
}

export interface ExtendOptions {
  /** By default the block made last. Any other starts a fork. */
  readonly parent?: Header | undefined
  /** Seeded random transactions in each block. */
  readonly transactions?: number | undefined
  readonly choose?: ((index: number, parent: Header) => BlockChoices) | undefined
  readonly fill?: ((block: BlockFiller, index: number) => unknown) | undefined
}

/** A year before a simulated clock starts, which leaves room for long chains. */
const GENESIS_TIME = BigInt(Date.UTC(2025, 0, 1) / 1000)
const BLOCK_SECONDS = 12
const FUNDS = 10n ** 27n
/** The maker never finds a block to be in the future. */
const END_OF_TIME_MS = Number.MAX_SAFE_INTEGER

/**
 * Makes valid chains and forks from a seed.
 * @example
 * const maker = new ChainMaker({ seed: 1 })
 * const main = maker.extend(10, { transactions: 3 })
 * const longerFork = maker.extend(6, { parent: main[4].header })
 */
export class ChainMaker {
  readonly genesis: Genesis
  readonly accounts: readonly TestAccount[]
  readonly signers: readonly TestAccount[]
  private readonly random: Random
  private readonly chain: StoredChain
  private readonly engine: ConsensusEngine
  private readonly importer: Importer
  private readonly snapshots: CliqueSnapshots | undefined

  constructor(options: ChainMakerOptions = {}) {
    const { seed = 0, engine = 'clique', period = 1, epoch = 30_000, signers = 1, accounts = 8, alloc = [] } = options
    this.random = seededRandom(`chain ${seed}`)
    this.accounts = Array.from({ length: accounts }, () => testAccount(this.random))
    this.signers = Array.from({ length: engine === 'clique' ? signers : 0 }, () => testAccount(this.random))
    this.genesis = freshGenesis({
      chainId: 1337n,
      timestamp: GENESIS_TIME,
      ...options,
      engine: engine === 'clique' ? { kind: engine, period, epoch } : { kind: engine },
      signers: this.signers.map(({ address }) => address),
      alloc: [
        SCRIBE,
        ...[...this.accounts, ...this.signers].map(({ address }) => fundedAccount(address, FUNDS)),
        ...alloc,
      ],
    })
    const { config } = this.genesis
    const store = openChainStore(withTableFolders(createMemoryDatabase()))
    writeGenesis(store, this.genesis, 0)
    adoptRules(store, true)
    this.chain = new StoredChain(store)
    this.engine = createEngine(config, { clock: new SimulatedClock(END_OF_TIME_MS), fakePow: true })
    this.snapshots = config.engine.kind === 'clique' ? createCliqueSnapshots(config.engine) : undefined
    const writes = { stateHistory: Number.POSITIVE_INFINITY, flushBytes: 32 * MiB }
    const { recent } = this.chain
    const journal = new RecentWriter(store, recent, writes.flushBytes)
    this.importer = new Importer({ chain: this.chain, engine: this.engine }, journal, writes, ({ backlog }) => {
      if (backlog !== 'none') flush(store, recent)
    })
  }

  /** Every block made so far. Its head is the one made last. */
  get reader(): ChainReader {
    return this.chain
  }

  get head(): Header {
    return this.chain.head()
  }

  extend(count: number, options: ExtendOptions = {}): Block[] {
    if (options.parent) this.importer.setHead({ head: options.parent.hash })
    return Array.from({ length: count }, (_, index) => this.makeBlock(index, options))
  }

  private makeBlock(index: number, { transactions = 0, choose, fill }: ExtendOptions): Block {
    const parent = this.head
    const { signer, attributes } = this.prepare(parent, choose?.(index, parent) ?? {})
    const draft = new BlockDraft({ chain: this.chain, engine: this.engine }, parent, attributes)
    const filler = new BlockFiller(draft, this.chain.state(parent.hash), this.accounts, this.random)
    fill?.(filler, index)
    filler.sendRandom(transactions)
    const { fields, body } = draft.finish()
    const block = createBlock(signer ? sealCliqueHeader(fields, signer.key) : createHeader(fields), body)
    const senders = Buffer.concat(filler.senders)
    const { refusal } = this.importer.importBlocks([{ raw: block.raw, precheck: { status: 'passed', senders } }])
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
    return block
  }

  private prepare(parent: Header, choices: BlockChoices): { signer?: TestAccount; attributes: BlockAttributes } {
    const { config } = this.chain
    // Makes two blocks on one parent differ even when they are empty.
    const salt = this.random.bytes(8)
    const seconds = config.engine.kind === 'clique' ? Math.max(config.engine.period, 1) : BLOCK_SECONDS
    const timestamp = choices.timestamp ?? parent.timestamp + BigInt(seconds)
    const terminal = config.terminalTotalDifficulty
    const common = { timestamp, extraData: salt, coinbase: this.accounts[0]?.address }
    if (terminal !== undefined && (this.chain.totalDifficulty(parent.hash) ?? 0n) >= terminal) {
      return { attributes: { ...common, mixHash: this.random.bytes(32), ...choices } }
    }
    if (!this.snapshots)
      return { attributes: { ...common, difficulty: ethashDifficulty(config, parent, timestamp), ...choices } }
    const snapshot = this.snapshots.at(parent, this.chain)
    const able = [...this.signers, ...this.accounts].filter(({ address }) => maySign(snapshot, address))
    const signer = expectDefined(
      choices.signer ?? able.find(({ address }) => isInTurn(snapshot, address)) ?? able[0],
      'a signer',
    )
    const fields = prepareCliqueFields(snapshot, parent, signer.address, { vote: choices.vote, vanity: salt })
    return { signer, attributes: { timestamp, beneficiary: signer.address, ...fields, ...choices } }
  }
}
