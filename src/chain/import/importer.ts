import { type Hash, toHex } from '../../primitives/bytes.ts'
import { type BlockId, type Header, idOf } from '../../primitives/header.ts'
import { expectDefined, KeelsonError } from '../../runtime/errors.ts'
import { asDamage } from '../../store/database.ts'
import { type Branch, branchOf } from '../branch.ts'
import { overtakes } from '../fork-choice.ts'
import type { StoredChain } from '../reader.ts'
import type { Backlog } from '../recent/flush-policy.ts'
import type { RecentWriter } from '../recent/recent-writer.ts'
import { beforeKeptBlocks, noState, type Reason, tooDeep, unknownParent, unsupportedFork } from '../refusal.ts'
import type { ChainUpdate, ForkChoice, ImportOptions, ImportResult, Refusal } from '../types.ts'
import { BlockIntake, type Context } from './block-intake.ts'
import type { CheckedBlock, SignedBlock } from './checked-block.ts'

export interface WriteOptions {
  /** How many blocks keep their undo records. Infinite for an archive. */
  readonly stateHistory: number
  /** How much of the journal one flush takes. */
  readonly flushBytes: number
}

/** What one commit did. */
export interface Commit {
  readonly stored: readonly BlockId[]
  readonly update: ChainUpdate | undefined
  readonly backlog: Backlog
}

/** A commit that is being made. */
interface Pending {
  readonly stored: BlockId[]
  update?: ChainUpdate | undefined
}

type Tally = { -readonly [Count in keyof Omit<ImportResult, 'refusal'>]: ImportResult[Count] }
type Markers = Omit<ForkChoice, 'head'>

/** Several seconds of execution: a stop or a crash loses no more work than that. */
const MAX_COMMIT_GAS = 1_000_000_000n
const MAX_COMMIT_BLOCKS = 1024
/** After the history is shortened, it shrinks this much faster than the head moves, so a mistake can be caught. */
const MAX_EXTRA_PRUNED_BLOCKS = 256

/** Decides where each block goes, and is the only code that moves the head. It is synchronous, and runs in its own thread. */
export class Importer {
  private readonly context: Context
  private readonly chain: StoredChain
  private readonly writer: RecentWriter
  private readonly intake: BlockIntake
  private readonly options: WriteOptions
  private readonly onCommit: (commit: Commit) => void
  /** It never falls, since the flush thread may be dropping blocks by a head that has since gone back. */
  private oldestFork = 0

  constructor(context: Context, writer: RecentWriter, options: WriteOptions, onCommit: (commit: Commit) => void) {
    this.context = context
    this.chain = context.chain
    this.writer = writer
    this.intake = new BlockIntake(context, writer)
    this.options = options
    this.onCommit = onCommit
  }

  importBlocks(blocks: readonly CheckedBlock[], { head = 'auto' }: ImportOptions = {}): ImportResult {
    const tally: Tally = { imported: 0, known: 0, transactions: 0, gasUsed: 0n }
    const done = (): number => tally.imported + tally.known
    if (this.chain.states.isStateless()) return { ...tally, refusal: { ...noState(), index: 0 } }
    while (done() < blocks.length) {
      const run = blocks.slice(done(), done() + MAX_COMMIT_BLOCKS)
      const { refused, overtaking } = this.commit((pending) => this.importRun(run, head === 'auto', pending, tally))
      if (refused) return { ...tally, refusal: { ...refused, index: done() } }
      const failure = overtaking && this.commit((pending) => this.switchTo(overtaking, {}, pending))
      if (failure) return { ...tally, refusal: { ...failure, index: done() - 1 } }
    }
    return tally
  }

  setHead(choice: ForkChoice): Refusal | undefined {
    if (this.chain.states.isStateless()) return { ...noState(), index: 0 }
    const target = this.chain.header(choice.head)
    if (!target) throw new KeelsonError('UNKNOWN_BLOCK', `block ${toHex(choice.head)} is not stored`)
    const failure = this.commit((pending) => this.switchTo(target, choice, pending))
    return failure && { ...failure, index: 0 }
  }

  /** Every commit plans the flush that is due, so this is one with nothing else in it. */
  planFlush(): void {
    this.commit(() => {})
  }

  private commit<T>(work: (pending: Pending) => T): T {
    const pending: Pending = { stored: [] }
    let result: T
    try {
      result = this.writer.commit(() => {
        this.oldestFork = Math.max(this.oldestFork, this.chain.history().oldestFork)
        return work(pending)
      })
    } catch (error) {
      throw asDamage(error, 'a record')
    }
    this.onCommit({ stored: pending.stored, update: pending.update, backlog: this.writer.backlog })
    return result
  }

  /** Takes as many of the blocks as can share one commit: those that extend the head, or else side blocks. */
  private importRun(
    blocks: readonly CheckedBlock[],
    movesHead: boolean,
    pending: Pending,
    tally: Tally,
  ): { refused?: Reason | undefined; overtaking?: Header | undefined } {
    const { chain, engine } = this.context
    const [gasLimit, byteLimit] = [tally.gasUsed + MAX_COMMIT_GAS, chain.recent.extent.end + this.options.flushBytes]
    const branch: Branch = { fork: chain.head(), blocks: [] }
    let [refused, overtaking]: [Reason?, Header?] = []
    for (const input of blocks) {
      const next = this.intake.admit(input)
      if ('kind' in next) {
        refused = next
        break
      }
      const [header, tip] = ['block' in next ? next.block.header : next, branch.blocks.at(-1) ?? branch.fork]
      const extendsHead = movesHead && header.parentHash.equals(tip.hash)
      // A side block is judged against the head, which must move first.
      if (!extendsHead && tip !== branch.fork) break
      if ('block' in next) {
        refused = extendsHead ? this.intake.add(next, tip, this.intake.ensureLayer(tip)).refused : this.addSide(next)
        if (refused) break
        pending.stored.push(idOf(header))
        tally.transactions += next.block.transactions.length
        tally.gasUsed += header.gasUsed
      }
      tally['block' in next ? 'imported' : 'known']++
      if (extendsHead && ('block' in next || this.hasRun(header))) branch.blocks.push(header)
      else if (movesHead && overtakes(header, tip, chain, engine)) overtaking = header
      if (overtaking || tally.gasUsed >= gasLimit || chain.recent.extent.end >= byteLimit) break
    }
    if (branch.blocks.length > 0) this.moveHead(branch, {}, pending)
    return { refused, overtaking }
  }

  /** It is executed at once if its branch is recent and has run so far. */
  private addSide(next: SignedBlock): Reason | undefined {
    const { chain, intake } = this
    const { header } = next.block
    const parent = chain.header(header.parentHash)
    if (!parent) return unknownParent(header)
    if (parent.number < chain.oldestState()) return tooDeep(header, chain.oldestState())
    if (parent.number < this.oldestFork) return beforeKeptBlocks(header, this.oldestFork)
    const runs = (chain.isCanonical(parent) || this.hasRun(parent)) && chain.states.isRecent(parent)
    return intake.add(next, parent, runs ? intake.ensureLayer(parent) : undefined).refused
  }

  /** Takes the head to any stored block, or leaves it where it was. */
  private switchTo(target: Header, markers: Markers, pending: Pending): Reason | undefined {
    const { chain, intake } = this
    const branch = branchOf(chain, target)
    if (!branch || branch.fork.number < chain.oldestState()) return tooDeep(target, chain.oldestState())
    if (branch.fork.number < this.oldestFork) return beforeKeptBlocks(target, this.oldestFork)
    for (const [index, header] of branch.blocks.entries()) {
      const refused = this.hasRun(header) ? undefined : intake.addAgain(header, branch.blocks[index - 1] ?? branch.fork)
      if (refused?.kind === 'invalid') intake.dropBranch(header)
      if (refused) return refused
    }
    this.moveHead(branch, markers, pending)
    return undefined
  }

  /** Whether a block has been executed, under rules that still hold and that this release has. */
  private hasRun(header: Header): boolean {
    return this.chain.status(header.hash) === 'executed' && !unsupportedFork(this.chain.config, header.timestamp)
  }

  /** Every block of the branch has run. */
  private moveHead(branch: Branch, markers: Markers, pending: Pending): void {
    const { chain } = this
    const { fork, blocks } = branch
    const [old, head] = [chain.head().number, blocks.at(-1) ?? fork]
    const marked = (marker: keyof Markers): number | undefined => {
      const [hash, before] = [markers[marker], chain.marker(marker)]
      if (hash) return this.numberOn(branch, marker, hash)
      return before !== undefined && before <= fork.number ? before : undefined
    }
    const [safe, finalized, kept] = [marked('safe'), marked('finalized'), chain.oldestState()]
    // A rewind never shortens the history, even that of an archive that was opened without its flag.
    const allowance = blocks.length > 0 ? blocks.length + MAX_EXTRA_PRUNED_BLOCKS : 0
    const oldestState = Math.max(kept, Math.min(head.number - this.options.stateHistory, kept + allowance))
    const reverted = Array.from({ length: old - fork.number }, (_, i) =>
      expectDefined(chain.locate(old - i), 'a block'),
    )
    this.writer.setHead(this.intake.ensureLayer(head), { safe, finalized, oldestState })
    if (reverted.length + blocks.length > 0) pending.update = { reverted, applied: blocks.map(idOf), head: idOf(head) }
  }

  private numberOn({ fork, blocks }: Branch, role: string, hash: Hash): number {
    const id = this.chain.locate(hash)
    const isOn =
      id &&
      (id.number <= fork.number ? this.chain.isCanonical(id) : blocks[id.number - fork.number - 1]?.hash.equals(hash))
    if (id && isOn) return id.number
    throw new KeelsonError('BAD_FORK_CHOICE', `the ${role} block ${toHex(hash)} is not an ancestor of the head`)
  }
}
