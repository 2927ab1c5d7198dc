import type { ConsensusEngine } from '../consensus/engine.ts'
import { executeBlock } from '../execution/block.ts'
import { type Block, decodeBlock, decodeBlockHeader } from '../primitives/block.ts'
import { type Address, type Bytes, type Hash, isZero, type Key, keyOf, toHex } from '../primitives/bytes.ts'
import { type BlockId, type Header, idOf } from '../primitives/header.ts'
import { withRecoveredKeys } from '../primitives/klaytn-signing.ts'
import type { Receipt } from '../primitives/receipt.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import { MiB } from '../runtime/units.ts'
import { BlockState } from '../state/block-state.ts'
import { ProvenSource } from '../state/proven-source.ts'
import type { StateSource } from '../state/source.ts'
import { asDamage, StorageError } from '../store/database.ts'
import { MAX_NUMBER } from '../store/keys.ts'
import { blockHashesFor } from './block-hashes.ts'
import { splitAddresses } from './block-store.ts'
import type { ChainStore } from './chain-store.ts'
import { overtakes, totalDifficultyOf } from './fork-choice.ts'
import { type BlockEffect, HeadMove, type HeadMoveOptions } from './head-move.ts'
import { stored } from './meta.ts'
import { verifyOutcome } from './outcome.ts'
import { branchOf, verifyReplay } from './past-states.ts'
import { type Precheck, precheck } from './precheck.ts'
import type { StoredChain } from './reader.ts'
import { noState, type Reason, reasonFor, tooDeep, unknownParent } from './refusal.ts'
import { SharedSenders } from './shared-senders.ts'
import type { ChainUpdate, ForkChoice, ImportOptions, ImportResult, Refusal } from './types.ts'

export interface CheckedBlock {
  readonly raw: Bytes
  readonly precheck: Precheck
  /** Where other threads put the senders that the precheck left. */
  readonly shared?: SharedArrayBuffer | undefined
}

/** What one commit did. */
export interface Commit {
  readonly stored: readonly BlockId[]
  readonly update: ChainUpdate | undefined
}

interface Execution extends BlockEffect {
  readonly receipts: readonly Receipt[]
}

interface NewBlock {
  readonly block: Block
  readonly senders: Pick<readonly Address[], 'at'>
}

type Tally = { -readonly [Count in keyof Omit<ImportResult, 'refusal'>]: ImportResult[Count] }

/** Carries a refusal out of a database write, so that the write is rolled back. */
class Refused extends Error {
  readonly block: BlockId
  readonly reason: Reason

  constructor(block: BlockId, reason: Reason) {
    super(reason.message)
    this.block = block
    this.reason = reason
  }
}

/** Several seconds of execution: a stop or a crash loses no more work than that. */
const MAX_COMMIT_GAS = 1_000_000_000n
/** Holds the effects of a few side blocks, so that choosing one as the head does not hash its tries again. */
const SIDE_EFFECTS_BYTES = 64 * MiB

/** The only code that writes the chain. It is synchronous, and runs in a thread of its own. */
export class Importer {
  private readonly store: ChainStore
  private readonly chain: StoredChain
  private readonly engine: ConsensusEngine
  private readonly options: HeadMoveOptions
  private readonly onCommit: (commit: Commit) => void
  private readonly sideEffects = new LruCache<Key, BlockEffect>(SIDE_EFFECTS_BYTES, ({ diff }) => 2 * diff.bytes + 1024)

  constructor(
    store: ChainStore,
    { chain, engine }: { chain: StoredChain; engine: ConsensusEngine },
    options: HeadMoveOptions,
    onCommit: (commit: Commit) => void,
  ) {
    this.store = store
    this.chain = chain
    this.engine = engine
    this.options = options
    this.onCommit = onCommit
  }

  importBlocks(blocks: readonly CheckedBlock[], { head = 'auto' }: ImportOptions = {}): ImportResult {
    const tally: Tally = { imported: 0, known: 0, transactions: 0, gasUsed: 0n }
    const done = (): number => tally.imported + tally.known
    if (this.chain.states.isStateless()) return { ...tally, refusal: { ...noState(), index: 0 } }
    while (done() < blocks.length) {
      const rest = blocks.slice(done())
      const end = this.commit(rest.length, (move, storedNow) =>
        this.importRun(rest, head === 'auto', move, storedNow, tally),
      )
      if (end.refused) return { ...tally, refusal: { ...end.refused, index: done() } }
      const failure = end.overtaking && this.switchTo(end.overtaking)
      if (failure) return { ...tally, refusal: { ...failure, index: done() - 1 } }
    }
    return tally
  }

  setHead(choice: ForkChoice): Refusal | undefined {
    if (this.chain.states.isStateless()) return { ...noState(), index: 0 }
    const target = this.chain.header(choice.head)
    if (!target) throw new KeelsonError('UNKNOWN_BLOCK', `block ${toHex(choice.head)} is not stored`)
    const failure = this.switchTo(target, () => {
      for (const marker of ['safe', 'finalized'] as const) {
        const hash = choice[marker]
        if (hash) this.store.meta.set(marker, this.canonicalNumber(marker, hash))
      }
    })
    return failure && { ...failure, index: 0 }
  }

  private commit<T>(expectedBlocks: number, work: (move: HeadMove, storedNow: BlockId[]) => T): T {
    const storedNow: BlockId[] = []
    const { result, update } = this.store.database.write(() => {
      const move = new HeadMove(this.store, this.chain, this.options, expectedBlocks)
      try {
        return { result: work(move, storedNow), update: move.finish() }
      } catch (error) {
        throw asDamage(error, 'a record')
      }
    })
    if (update || storedNow.length > 0) this.onCommit({ stored: storedNow, update })
    return result
  }

  /** Takes as many of the blocks as can share one commit. */
  private importRun(
    blocks: readonly CheckedBlock[],
    movesHead: boolean,
    move: HeadMove,
    storedNow: BlockId[],
    tally: Tally,
  ): { refused?: Reason; overtaking?: Header } {
    const gasLimit = tally.gasUsed + MAX_COMMIT_GAS
    for (const input of blocks) {
      if (tally.gasUsed >= gasLimit) break
      const next = this.admit(input)
      if ('kind' in next) return { refused: next }
      const header = 'block' in next ? next.block.header : next
      const extendsHead = movesHead && header.parentHash.equals(move.head.hash)
      // A side branch reads its state from the database, so what this commit holds in memory must get there first.
      if (!extendsHead && move.hasMoved) break
      if ('block' in next) {
        const refused = extendsHead ? this.extend(move, next) : this.storeSide(next)
        if (refused) return { refused }
        storedNow.push(idOf(header))
        tally.imported++
        tally.transactions += next.block.transactions.length
        tally.gasUsed += header.gasUsed
      } else {
        // After a rewind, the blocks that come again share a commit as new ones do.
        if (extendsHead && this.store.blocks.hasChanges(header)) this.advanceStored(move, header)
        tally.known++
      }
      if (movesHead && overtakes(header, move.head, this.chain, this.engine)) return { overtaking: header }
    }
    return {}
  }

  /** Sorts an input into a new block, the header of a stored one, or a refusal. */
  private admit({ raw, precheck: earlier, shared }: CheckedBlock): NewBlock | Header | Reason {
    if (earlier.status === 'refused') return earlier.reason
    if (earlier.status !== 'known') {
      const block = decodeBlock(raw)
      if (this.chain.isImported(block.header)) return block.header
      const { keys } = earlier
      const transactions = keys && block.transactions.map((tx, index) => withRecoveredKeys(tx, keys[index]))
      const senders =
        earlier.status === 'passed'
          ? splitAddresses(earlier.senders)
          : new SharedSenders(expectDefined(shared, 'memory for the senders'), block.transactions)
      return { block: transactions ? { ...block, transactions } : block, senders }
    }
    // It was stored when it was checked, but perhaps only as downloaded history, or it has been pruned since.
    const header = decodeBlockHeader(raw)
    if (this.chain.isImported(header)) return header
    return this.admit({
      raw,
      precheck: precheck(raw, { chain: this.chain, engine: this.engine }, { skipKnown: false }),
    })
  }

  private extend(move: HeadMove, next: NewBlock): Reason | undefined {
    try {
      const execution = this.verifyAndStore(next, move.head, () => move.state) as Execution
      move.advance(next.block, execution)
      return undefined
    } catch (error) {
      return reasonFor(error, next.block.header)
    }
  }

  private storeSide(next: NewBlock): Reason | undefined {
    const { header } = next.block
    const parent = this.chain.header(header.parentHash)
    if (!parent) return unknownParent(header)
    if (parent.number < this.chain.oldestState()) return tooDeep(header, this.chain.oldestState())
    try {
      const parentWasExecuted = this.store.blocks.receipts(parent) !== undefined
      const execution = this.verifyAndStore(next, parent, () =>
        parentWasExecuted ? this.chain.states.findWithTrie(parent) : undefined,
      )
      this.store.blocks.markSide(header)
      if (!execution) return undefined
      this.store.state.writeCode(execution.diff)
      this.sideEffects.set(keyOf(header.hash), execution)
      this.chain.states.rememberBranch(header, execution.diff)
      return undefined
    } catch (error) {
      return reasonFor(error, header)
    }
  }

  /** Writes nothing unless the block passes. With no state to run on, it is stored unexecuted. */
  private verifyAndStore(
    next: NewBlock,
    parent: Header,
    parentState: () => StateSource | undefined,
  ): Execution | undefined {
    const { block, senders } = next
    this.engine.verifyHeader(block.header, parent, this.chain)
    this.engine.verifyBody(block, this.chain)
    const source = parentState()
    const execution = source && this.execute(next, parent, source)
    const allSenders = block.transactions.map((_, index) => senders.at(index) as Address)
    this.store.blocks.putBlock(block, totalDifficultyOf(parent, this.chain) + block.header.difficulty, allSenders)
    if (execution) this.store.blocks.putResults(block.header, execution.receipts, execution.changes)
    return execution
  }

  /** State is read unchecked, for speed. So a block is blamed only if it fails again on state that is proven. */
  private execute(next: NewBlock, parent: Header, source: StateSource): Execution {
    const hashes = blockHashesFor(this.chain, next.block.header)
    const blockHash = (number: number): Hash => {
      const hash = hashes(number)
      return stored(isZero(hash) ? undefined : hash, `the hash of block ${number}`)
    }
    try {
      return this.executeOn(next, parent, source, blockHash)
    } catch (error) {
      if (error instanceof StorageError) throw error
      return this.executeOn(next, parent, new ProvenSource(source, parent.stateRoot), blockHash)
    }
  }

  private executeOn(
    { block, senders }: NewBlock,
    parent: Header,
    source: StateSource,
    blockHash: (number: number) => Hash,
  ): Execution {
    const { header } = block
    const state = new BlockState(source, parent.stateRoot)
    const outcome = executeBlock(block, senders, this.engine.rewards(header, block.uncles), state, {
      config: this.chain.config,
      beneficiary: this.engine.beneficiary(header),
      blockHash,
    })
    verifyOutcome(header, outcome, state)
    return { receipts: outcome.receipts, changes: state.changes(), diff: state.diff }
  }

  /** One commit that takes the head to any stored block, or leaves it where it was. */
  private switchTo(target: Header, beforeCommit?: () => void): Reason | undefined {
    const branch = branchOf(this.chain, target)
    if (!branch || branch.fork.number < this.chain.oldestState()) return tooDeep(target, this.chain.oldestState())
    try {
      this.commit(branch.blocks.length, (move) => {
        while (move.head.number > branch.fork.number) move.retreat()
        for (const header of branch.blocks) this.advanceStored(move, header)
        beforeCommit?.()
      })
      return undefined
    } catch (error) {
      if (!(error instanceof Refused)) throw error
      this.store.database.write(() => this.deleteWithDescendants(error.block))
      return error.reason
    }
  }

  private deleteWithDescendants(bad: BlockId): void {
    const { blocks } = this.store
    const deleted = new Set([keyOf(bad.hash)])
    blocks.deleteSideBlock(bad)
    for (const side of blocks.sideBlocksIn(bad.number + 1, MAX_NUMBER - 1)) {
      const { parentHash } = stored(this.chain.header(side.hash), `header ${side.number}`)
      if (!deleted.has(keyOf(parentHash))) continue
      deleted.add(keyOf(side.hash))
      blocks.deleteSideBlock(side)
    }
  }

  private advanceStored(move: HeadMove, header: Header): void {
    const block = stored(this.chain.block(header.hash), `block ${header.number}`)
    // An effect in memory may come from a write that was rolled back, so only the database says what was executed.
    const effect = this.store.blocks.hasChanges(header)
      ? (this.sideEffects.get(keyOf(header.hash)) ?? this.replay(move, header))
      : this.executeStored(move, block)
    this.sideEffects.delete(keyOf(header.hash))
    move.advance(block, effect)
  }

  private replay(move: HeadMove, header: Header): BlockEffect {
    const changes = stored(this.store.blocks.changes(header), `the undo record of block ${header.number}`)
    const state = new BlockState(move.state, move.head.stateRoot)
    state.replay(changes, 'after')
    verifyReplay(state, header)
    return { changes, diff: state.diff }
  }

  private executeStored(move: HeadMove, block: Block): BlockEffect {
    const senders = stored(this.chain.senders(block.header.hash), `the senders of block ${block.header.number}`)
    try {
      const execution = this.execute({ block, senders }, move.head, move.state)
      this.store.blocks.putResults(block.header, execution.receipts, execution.changes)
      return execution
    } catch (error) {
      throw new Refused(block.header, reasonFor(error, block.header))
    }
  }

  private canonicalNumber(role: string, hash: Hash): number {
    const id = this.store.blocks.locate(hash)
    if (id && this.chain.isCanonical(id)) return id.number
    throw new KeelsonError('BAD_FORK_CHOICE', `the ${role} block ${toHex(hash)} is not an ancestor of the head`)
  }
}
