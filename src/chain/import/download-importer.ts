import type { Ancestry, ConsensusEngine } from '../../consensus/engine.ts'
import { type Block, decodeBlock, joinBlock } from '../../primitives/block.ts'
import { type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { decodeHeader, type Header, idOf } from '../../primitives/header.ts'
import { DecodeError } from '../../primitives/rlp-decode.ts'
import { assert, expectDefined, KeelsonError } from '../../runtime/errors.ts'
import type { StateBatch, StateWants } from '../../state/state-download.ts'
import { MAX_NUMBER } from '../../store/keys.ts'
import { branchOf } from '../branch.ts'
import { overtakes, totalDifficultyOf } from '../fork-choice.ts'
import type { StoredChain } from '../reader.ts'
import type { RecentWriter } from '../recent/recent-writer.ts'
import { type Reason, reasonFor, undecodable, unknownParent } from '../refusal.ts'
import { type BlockRecord, newRecord } from '../stored/block-record.ts'
import { CanonicalMove } from '../stored/canonical-move.ts'
import type { ChainStore } from '../stored/chain-store.ts'
import { restoreGenesisState } from '../stored/genesis.ts'
import { stored } from '../stored/meta.ts'
import { transactionHashesOf } from '../stored/transaction-index.ts'
import type { ChainUpdate, HistoryBlock, ImportResult, TrustedHeaders } from '../types.ts'
import type { Context } from './block-intake.ts'
import type { Commit } from './importer.ts'

type Tally = { -readonly [Count in keyof ImportResult]: ImportResult[Count] }

/** Keeps each commit of a long rewind to a few seconds. */
const ABANDON_STEP_BLOCKS = 10_000
/** Few enough decoded headers that they die young. */
const TRUSTED_STRETCH = 256

/** The chain thread's side of `DownloadWriter`. Nothing here is executed, so it goes straight to the tables, in batches. */
export class DownloadImporter {
  private readonly store: ChainStore
  private readonly chain: StoredChain
  private readonly engine: ConsensusEngine
  private readonly writer: RecentWriter
  private readonly onCommit: (commit: Commit) => void

  constructor({ chain, engine }: Context, writer: RecentWriter, onCommit: (commit: Commit) => void) {
    this.store = chain.store
    this.chain = chain
    this.engine = engine
    this.writer = writer
    this.onCommit = onCommit
  }

  /** The seals have been checked. */
  importHistory(blocks: readonly HistoryBlock[]): ImportResult {
    return this.moveHistory((move) => {
      const tally: Tally = { imported: 0, known: 0, transactions: 0, gasUsed: 0n }
      for (const input of blocks) {
        const header = this.chain.decodeAndKeep(input.header)
        const status = this.chain.status(header.hash)
        const isNew = status === undefined || status === 'stale' || status === 'stored'
        const verified = isNew ? this.verify(header, input) : undefined
        if (verified && 'kind' in verified)
          return { ...tally, refusal: { ...verified, index: tally.imported + tally.known } }
        tally[verified ? 'imported' : 'known']++
        tally.transactions += verified?.transactions.length ?? 0
        if (verified && header.parentHash.equals(move.head.hash)) {
          move.advance(header, verified.transactions, verified.record)
          continue
        }
        if (verified) this.store.blocks.put(verified.record)
        if (overtakes(header, move.head, this.chain, this.engine)) this.switchTo(move, header)
      }
      return tally
    })
  }

  trustHeaders(trusted: TrustedHeaders): void {
    assert(this.headersOnly, 'only a light client takes headers on trust')
    const { chain } = this
    const { blocks, meta } = this.store
    const first = decodeHeader(expectDefined(trusted.headers[0], 'a trusted header'))
    this.moveHistory((move) => {
      const parentTotal = first.number > chain.oldestState() ? chain.totalDifficulty(first.parentHash) : undefined
      const known = parentTotal === undefined ? chain.totalDifficulty(first.hash) : parentTotal + first.difficulty
      if (known === undefined) this.restartAt(move, first.number)
      let totalDifficulty = (known ?? trusted.totalDifficulty) - first.difficulty
      let header = first
      const noteTrusted = this.engineFeeder()
      // One at a time, since an epoch of decoded headers would take tens of megabytes.
      for (const raw of trusted.headers) {
        header = decodeHeader(raw)
        totalDifficulty += header.difficulty
        const record = newRecord(header, { status: 'header', rulebook: chain.rulebooks.current, totalDifficulty }, {})
        if (known === undefined || header.parentHash.equals(move.head.hash)) move.advance(header, [], record)
        else blocks.put(record)
        noteTrusted(header)
      }
      this.switchTo(move, header)
      for (const marker of ['safe', 'finalized'] as const) {
        const marked = trusted[marker] && chain.header(trusted[marker])
        if (marked && chain.isCanonical(marked)) meta.set(marker, marked.number)
      }
    })
  }

  importState(batch: StateBatch): StateWants {
    return this.write(() => {
      if (batch.progress) this.store.meta.setStateProgress(batch.progress)
      return this.store.download.apply(batch)
    })
  }

  adoptState(hash: Hash): void {
    const { meta, state, download } = this.store
    const pivot = stored(this.chain.header(hash), 'the pivot')
    this.write(() => {
      if (!state.storedRoot().equals(pivot.stateRoot) || download.wantedCode(1).length > 0) {
        throw new KeelsonError('STATE_INCOMPLETE', `the state of block ${pivot.number} is not all there`)
      }
      const move = new CanonicalMove(this.store, this.chain.historyHead().number)
      this.switchTo(move, pivot)
      move.finish()
      for (const marker of ['head', 'oldestState'] as const) meta.set(marker, pivot.number)
      this.endDownload()
    })
    // The blocks before the pivot are too many to list.
    const update = { reverted: [], applied: [idOf(pivot)], head: idOf(pivot) }
    if (pivot.number > 0) this.onCommit({ stored: [], update, backlog: 'none' })
  }

  abandonState(): void {
    if (!this.chain.states.isStateless()) return
    if (this.headersOnly) throw new KeelsonError('WRONG_SYNC_MODE', "the data directory holds a light client's headers")
    while (this.chain.historyHead().number > 0) {
      this.moveHistory((move) => {
        for (let i = 0; i < ABANDON_STEP_BLOCKS && move.head.number > 0; i++)
          this.store.blocks.deleteSideBlock(move.retreat())
      })
    }
    this.write(() => {
      restoreGenesisState(this.chain)
      this.endDownload()
    })
    for (const segments of [this.store.blocks.lasting, this.store.blocks.undo]) segments.dropBelow(MAX_NUMBER)
  }

  private get headersOnly(): boolean {
    return this.store.meta.find('headersOnly') !== undefined
  }

  /** The first write of a download marks the state as incomplete. */
  private write<T>(work: () => T): T {
    const { chain, store } = this
    const starts = !chain.states.isStateless()
    if (starts && (chain.head().number > 0 || chain.oldestState() > 0)) {
      throw new KeelsonError('HAS_STATE', 'only a chain that has executed no blocks can download its state')
    }
    this.writer.settle()
    return store.write(() => {
      if (starts) {
        store.meta.set('historyHead', 0)
        // Downloaded blocks are indexed afterwards, in the background.
        store.transactions.setOldest(MAX_NUMBER)
      }
      return work()
    })
  }

  /**
   * Has the engine check one in each stretch of trusted headers, while the stretch is still decoded. Clique would
   * otherwise read them all back to count their votes, when the first new header comes.
   */
  private engineFeeder(): (header: Header) => void {
    const { chain, engine } = this
    const stretch = new Map<Key, Header>()
    const ancestry: Ancestry = {
      header: (hash) => stretch.get(keyOf(hash)) ?? chain.header(hash),
      uncles: (hash) => chain.uncles(hash),
      totalDifficulty: (hash) => chain.totalDifficulty(hash),
    }
    return (header) => {
      if (stretch.size >= TRUSTED_STRETCH) {
        engine.verifyHeader(header, stored(ancestry.header(header.parentHash), 'a trusted header'), ancestry)
        stretch.clear()
      }
      stretch.set(keyOf(header.hash), header)
    }
  }

  /** Drops every header but the genesis. They are not reported as reverted: most are only out of reach. */
  private restartAt(move: CanonicalMove, oldest: number): void {
    const { blocks, logs, meta } = this.store
    for (let number = move.head.number; number >= Math.max(1, this.chain.oldestState()); number--) {
      logs.remove(number)
      blocks.markSide(stored(this.chain.locate(number), `header ${number}`))
    }
    this.deleteSideBlocks()
    for (const marker of ['safe', 'finalized'] as const) meta.set(marker, undefined)
    meta.set('oldestState', oldest)
    move.head = this.chain.genesis
  }

  private deleteSideBlocks(): void {
    for (const side of this.store.blocks.sideBlocksIn(0)) this.store.blocks.deleteSideBlock(side)
  }

  private endDownload(): void {
    assert(!this.headersOnly, 'a light client has no state')
    const { meta, transactions } = this.store
    transactions.setOldest(Math.min(transactions.oldest(), meta.get('head') + 1))
    meta.set('historyHead', undefined)
    meta.setStateProgress(undefined)
    this.store.download.forgetWants()
    // None of them can be executed, with no state before the pivot's.
    this.deleteSideBlocks()
  }

  private moveHistory<Result>(work: (move: CanonicalMove) => Result): Result {
    const { meta } = this.store
    const [result, update] = this.write((): [Result, ChainUpdate?] => {
      const move = new CanonicalMove(this.store, meta.get('historyHead'))
      const outcome = work(move)
      const moved = move.finish()
      meta.set('historyHead', move.head.number)
      if (!this.headersOnly || !move.hasMoved) return [outcome]
      meta.set('head', move.head.number)
      return [outcome, moved]
    })
    if (update) this.onCommit({ stored: update.applied, update, backlog: 'none' })
    return result
  }

  private verify(header: Header, { data }: HistoryBlock): Reason | { record: BlockRecord; transactions: Key[] } {
    assert(this.headersOnly === (data === undefined), 'a block comes with its body, except for a light client')
    const { chain, engine } = this
    // A stale parent must come again itself.
    const parent = chain.status(header.parentHash) === 'stale' ? undefined : chain.header(header.parentHash)
    if (!parent) return unknownParent(header)
    let block: Block | undefined
    try {
      engine.verifyHeader(header, parent, chain)
      block = data && decodeBlock(joinBlock(header.raw, data.body))
      if (block) engine.verifyBody(block, chain)
    } catch (error) {
      return error instanceof DecodeError
        ? undecodable(error, chain.config, () => header.raw, header)
        : reasonFor(error, header)
    }
    const totalDifficulty = totalDifficultyOf(parent, chain) + header.difficulty
    const verdict = {
      status: data ? 'downloaded' : 'header',
      rulebook: chain.rulebooks.current,
      totalDifficulty,
    } as const
    return {
      record: newRecord(header, verdict, data ?? {}),
      transactions: block?.transactions.map(({ hash }) => keyOf(hash)) ?? [],
    }
  }

  private switchTo(move: CanonicalMove, target: Header): void {
    const branch = stored(branchOf(this.chain, target), `an ancestor of block ${target.number}`)
    while (move.head.number > branch.fork.number) move.retreat()
    for (const header of branch.blocks)
      move.advance(header, transactionHashesOf(stored(this.chain.record(header.hash), `block ${header.number}`)))
  }
}
