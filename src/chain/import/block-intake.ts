import type { ConsensusEngine } from '../../consensus/engine.ts'
import { bodyOfBlock, decodeBlockHeader } from '../../primitives/block.ts'
import { type Address, type Bytes, keyOf } from '../../primitives/bytes.ts'
import { type BlockId, type Header, idOf } from '../../primitives/header.ts'
import { encodeSlimReceipts } from '../../primitives/receipt.ts'
import { BlockState } from '../../state/block-state.ts'
import { encodeChanges } from '../../state/changes.ts'
import type { Layer } from '../../state/layer-tree.ts'
import { totalDifficultyOf } from '../fork-choice.ts'
import type { StoredChain } from '../reader.ts'
import type { RecentWriter } from '../recent/recent-writer.ts'
import { replay, routeTo, verifyReplay } from '../recent/route.ts'
import { type Reason, reasonFor } from '../refusal.ts'
import { newRecord } from '../stored/block-record.ts'
import { stored } from '../stored/meta.ts'
import { transactionHashesOf } from '../stored/transaction-index.ts'
import { execute } from './block-executor.ts'
import { type CheckedBlock, type SignedBlock, signedBlock } from './checked-block.ts'
import { precheck } from './precheck.ts'

export interface Context {
  readonly chain: StoredChain
  readonly engine: ConsensusEngine
}

/** The one way into the journal for a block and its layer, on any branch. It never moves the head. */
export class BlockIntake {
  private readonly context: Context
  private readonly chain: StoredChain
  private readonly writer: RecentWriter

  constructor(context: Context, writer: RecentWriter) {
    this.context = context
    this.chain = context.chain
    this.writer = writer
  }

  /** Sorts an input into a block to be checked, the header of one that has been, or a refusal. */
  admit({ raw, precheck: earlier, shared }: CheckedBlock): SignedBlock | Header | Reason {
    if (earlier.status === 'refused') return earlier.reason
    const header = decodeBlockHeader(raw)
    const status = this.chain.status(header.hash)
    if (status === 'stored' || status === 'executed' || (status && this.chain.isCanonical(header))) return header
    // It was stored when it was checked, but only as downloaded history, or it has been pruned since.
    return earlier.status === 'known' ? this.recheck(raw) : signedBlock({ raw, precheck: earlier, shared })
  }

  /**
   * Applies the rules that need its parent, and stores it if it passes. With its parent's layer it is executed too, and
   * gets one of its own.
   */
  add(next: SignedBlock, parent: Header, parentLayer: Layer | undefined): { layer?: Layer; refused?: Reason } {
    const { chain, engine } = this.context
    const { block } = next
    const { header, transactions } = block
    try {
      engine.verifyHeader(header, parent, chain)
      engine.verifyBody(block, chain)
      const execution = parentLayer && execute(next, parent, chain.states.view(parentLayer), this.context)
      const verdict = {
        status: execution ? 'executed' : 'stored',
        rulebook: chain.rulebooks.current,
        totalDifficulty: totalDifficultyOf(parent, chain) + header.difficulty,
      } as const
      const record = newRecord(header, verdict, {
        body: bodyOfBlock(block.raw),
        senders: Buffer.concat(transactions.map((_, index) => next.senders.at(index) as Address)),
        receipts: execution && encodeSlimReceipts(execution.receipts),
        changes: execution && encodeChanges(execution.changes),
      })
      if (parentLayer && execution) {
        const contents = { parent: parentLayer, block: header, diff: execution.diff }
        return {
          layer: this.writer.addLayer(
            { ...contents, transactions: transactions.map(({ hash }) => keyOf(hash)) },
            record,
          ),
        }
      }
      // A follower may still have to revert a block that ran under other rules, so that keeps its results.
      if (!chain.rawReceipts(header.hash)) this.writer.addBlock(record)
      return {}
    } catch (error) {
      return { refused: reasonFor(error, header) }
    }
  }

  /** Checks and executes a stored block that has not been executed under today's rules. */
  addAgain(header: Header, parent: Header): Reason | undefined {
    const next = this.recheck(stored(this.chain.rawBlock(header.hash), `block ${header.number}`))
    return 'kind' in next ? next : this.add(next, parent, this.ensureLayer(parent)).refused
  }

  /** The layer of a block that has been executed. If it has been flushed or cut off, undo records make it, and those on the way, again. */
  ensureLayer(header: Header): Layer {
    const { chain, writer } = this
    const { from, steps } = routeTo(chain, header, writer.anchor, (block) => writer.layerOf(block))
    let layer = from
    for (const step of steps) {
      const { stateRoot } = stored(chain.header(layer.block.hash), `block ${layer.block.number}`)
      const state = new BlockState(chain.states.view(layer), stateRoot)
      stored(replay(chain, state, step) || undefined, `the undo record of block ${step.block.number}`)
      verifyReplay(state, step.result)
      const applied = step.block === step.result ? chain.record(step.block.hash) : undefined
      const transactions = applied ? transactionHashesOf(applied) : []
      layer = writer.addLayer({ parent: layer, block: step.result, diff: state.diff, transactions })
    }
    return layer
  }

  /** Forgets a block that failed and its descendants, but for those that once ran, which a follower may have to revert. */
  dropBranch(bad: BlockId): void {
    const { chain } = this
    const doomed = new Map([[keyOf(bad.hash), idOf(bad)]])
    const later = [...chain.store.blocks.sideBlocksIn(bad.number + 1), ...chain.recent.blockIds()]
    for (const id of later.sort((a, b) => a.number - b.number)) {
      const parentHash = chain.header(id.hash)?.parentHash
      if (parentHash && doomed.has(keyOf(parentHash))) doomed.set(keyOf(id.hash), idOf(id))
    }
    this.writer.drop([...doomed.values()].filter(({ hash }) => chain.record(hash)?.status !== 'executed'))
  }

  private recheck(raw: Bytes): SignedBlock | Reason {
    const checked = precheck(raw, this.context, { skipKnown: false })
    return checked.status === 'refused' ? checked.reason : signedBlock({ raw, precheck: checked })
  }
}
