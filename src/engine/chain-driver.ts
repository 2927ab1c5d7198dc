import type { ChainReader, ChainWriter, ForkChoice, Refusal } from '../chain/types.ts'
import { isMergedAfter } from '../consensus/beacon/engine.ts'
import type { Block } from '../primitives/block.ts'
import { type Bytes, copyOf, type Hash, isZero, type Key, keyOf, ZERO_HASH } from '../primitives/bytes.ts'
import { decodeHeader, type Header, isProofOfStake } from '../primitives/header.ts'
import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { LruCache } from '../runtime/lru.ts'
import { MiB } from '../runtime/units.ts'
import type { Sync } from '../sync/types.ts'

export interface PayloadStatus {
  readonly status: 'VALID' | 'INVALID' | 'INVALID_BLOCK_HASH' | 'SYNCING' | 'ACCEPTED'
  readonly latestValidHash?: Hash | undefined
  readonly validationError?: string | undefined
}

export interface DriverOptions {
  readonly chain: ChainReader
  readonly writer: Pick<ChainWriter, 'importBlocks' | 'setHead'>
  readonly sync: Pick<Sync, 'syncTo' | 'dropTarget' | 'badBlocks'>
  readonly log: Log
}

/** A call that cannot be answered with a status. */
export class DriverError extends KeelsonError<'invalidForkChoice' | 'tooDeep' | 'unsupportedFork'> {}

interface Orphan {
  readonly header: Header
  readonly raw: Bytes
}

const SYNCING: PayloadStatus = { status: 'SYNCING' }
const ACCEPTED: PayloadStatus = { status: 'ACCEPTED' }
/** Hours of a bad branch. One that is forgotten is found to be bad again. */
const INVALID_BLOCKS = 2048
/** Payloads whose parents are missing. They spare downloading the tip again once a sync gets there. */
const ORPHAN_BYTES = 64 * MiB

const valid = (latestValidHash: Hash): PayloadStatus => ({ status: 'VALID', latestValidHash })

/** Moves the chain as a consensus client says, and remembers what was invalid. */
export class ChainDriver {
  private readonly options: DriverOptions
  private readonly chain: ChainReader
  private readonly invalid = new LruCache<Key, PayloadStatus>(INVALID_BLOCKS)
  private readonly orphans = new LruCache<Key, Orphan>(
    ORPHAN_BYTES,
    ({ raw, header }) => raw.length + 4 * header.raw.length,
  )
  private lastChoice: Promise<unknown> = Promise.resolve()
  private gaveTarget = false

  constructor(options: DriverOptions) {
    this.options = options
    this.chain = options.chain
    options.sync.badBlocks.subscribe(({ refusal, target, latestValid }) =>
      this.condemn(refusal, this.chain.header(latestValid), [target.hash]),
    )
  }

  async newPayload(block: Block): Promise<PayloadStatus> {
    const { hash } = block.header
    const verdict = this.knownInvalid(block.header)
    if (verdict) return verdict
    const orphan = (): Orphan => ({ header: decodeHeader(copyOf(block.header.raw)), raw: block.raw })
    // Downloaded blocks are stored and canonical, but nothing has shown them to be valid yet.
    if (this.chain.stateDownload()) {
      this.orphans.set(keyOf(hash), orphan())
      return SYNCING
    }
    if ((this.chain.status(hash) ?? 'stale') === 'stale') {
      const failure = await this.connect(orphan())
      if (failure) return failure
    }
    return this.wasExecuted(block.header) ? valid(hash) : ACCEPTED
  }

  /** Calls take effect in order. `moved` is false for a valid head that is older than what is final, and was ignored. */
  forkChoice(choice: ForkChoice): Promise<PayloadStatus & { readonly moved?: boolean }> {
    const applying = this.lastChoice.then(() => this.apply(choice))
    this.lastChoice = applying.catch(() => {})
    return applying
  }

  private async apply(choice: ForkChoice): Promise<PayloadStatus & { readonly moved?: boolean }> {
    const { chain } = this
    if (isZero(choice.head)) return { status: 'INVALID', validationError: 'the head is the zero hash' }
    const orphan = chain.header(choice.head) ? undefined : this.orphans.get(keyOf(choice.head))
    const failure = this.invalid.get(keyOf(choice.head)) ?? (orphan && (await this.connect(orphan)))
    if (failure?.status === 'INVALID') return failure
    const head = chain.header(choice.head)
    if (!head || chain.stateDownload()) {
      this.options.sync.syncTo(head ?? orphan?.header ?? choice.head)
      this.gaveTarget = true
      return SYNCING
    }
    if (!isProofOfStake(head) && !this.isTerminal(head)) {
      return { status: 'INVALID', latestValidHash: ZERO_HASH, validationError: 'the head is not a terminal block' }
    }
    if (chain.isCanonical(head) && head.number < (chain.finalized()?.number ?? 0)) return valid(head.hash)
    // Or a download that ends later would move the head to a block that is no longer wanted.
    if (this.gaveTarget) this.options.sync.dropTarget()
    this.gaveTarget = false
    return (await this.moveTo(head, choice)) ?? { ...valid(head.hash), moved: true }
  }

  private async moveTo(head: Header, choice: ForkChoice): Promise<PayloadStatus | undefined> {
    const { chain } = this
    const stays = (wanted: Hash | undefined, now: Header | undefined): boolean =>
      !wanted || now?.hash.equals(wanted) === true
    if (
      stays(choice.head, chain.head()) &&
      stays(choice.safe, chain.safe()) &&
      stays(choice.finalized, chain.finalized())
    ) {
      return undefined
    }
    // Read first, because a branch that fails is deleted.
    const branch = this.unexecutedBranch(head)
    const refusal = await this.options.writer.setHead(choice).catch((error) => {
      throw codeOf(error) === 'BAD_FORK_CHOICE' ? new DriverError('invalidForkChoice', messageOf(error)) : error
    })
    if (refusal?.kind === 'too-deep') throw new DriverError('tooDeep', refusal.message)
    if (refusal) return this.refused(refusal, branch, { parentsRan: true })
    this.options.log.info('The head moved', {
      number: head.number,
      hash: head.hash,
      finalized: chain.finalized()?.number,
    })
    return undefined
  }

  /** Imports a block with the orphans that link it to the chain, or else keeps it as one. Undefined if it was stored. */
  private async connect(tip: Orphan): Promise<PayloadStatus | undefined> {
    const branch = [tip]
    for (let { header } = tip; !this.chain.header(header.parentHash); ) {
      const verdict = this.knownInvalid(header)
      const parent = this.orphans.get(keyOf(header.parentHash))
      if (verdict) this.invalid.set(keyOf(tip.header.hash), verdict)
      else if (!parent) this.orphans.set(keyOf(tip.header.hash), tip)
      if (verdict || !parent) return verdict ?? SYNCING
      branch.unshift(parent)
      header = parent.header
    }
    const raws = branch.map(({ raw }) => raw)
    const headers = branch.map(({ header }) => header)
    const { refusal } = await this.options.writer.importBlocks(raws, { head: 'keep' })
    for (const { hash } of headers) this.orphans.delete(keyOf(hash))
    return refusal && this.refused(refusal, headers, { parentsRan: false })
  }

  /** @param branch the blocks that were tried, oldest first */
  private refused(refusal: Refusal, branch: readonly Header[], { parentsRan }: { parentsRan: boolean }): PayloadStatus {
    if (refusal.kind === 'unsupported-fork') throw new DriverError('unsupportedFork', refusal.message)
    if (refusal.kind !== 'invalid') return SYNCING
    const badAt = branch.findIndex(({ hash }) => refusal.block?.hash.equals(hash))
    const bad = branch.slice(Math.max(badAt, 0))
    const parent = bad[0] && this.chain.header(bad[0].parentHash)
    const hashes = bad.map(({ hash }) => hash)
    return this.condemn(refusal, parent && (parentsRan || this.wasExecuted(parent)) ? parent : undefined, hashes)
  }

  private condemn(refusal: Refusal, latestValid: Header | undefined, descendants: readonly Hash[]): PayloadStatus {
    const latestValidHash = latestValid && (isProofOfStake(latestValid) ? copyOf(latestValid.hash) : ZERO_HASH)
    const verdict: PayloadStatus = { status: 'INVALID', latestValidHash, validationError: refusal.message }
    for (const hash of refusal.block ? [refusal.block.hash, ...descendants] : descendants)
      this.invalid.set(keyOf(hash), verdict)
    this.options.log.warn('A payload is invalid', { why: refusal.message })
    return verdict
  }

  private knownInvalid({ hash, parentHash }: Header): PayloadStatus | undefined {
    const verdict = this.invalid.get(keyOf(hash)) ?? this.invalid.get(keyOf(parentHash))
    if (verdict) this.invalid.set(keyOf(hash), verdict)
    return verdict
  }

  private wasExecuted(header: Header): boolean {
    return this.chain.isCanonical(header) || this.chain.status(header.hash) === 'executed'
  }

  /** The blocks up to `tip` that were stored without being run, oldest first. */
  private unexecutedBranch(tip: Header): Header[] {
    const branch: Header[] = []
    let header: Header | undefined = tip
    for (; header && !this.wasExecuted(header); header = this.chain.header(header.parentHash)) branch.push(header)
    return branch.reverse()
  }

  /** EIP-3675: the first block to reach the terminal total difficulty. No later sealed one is ever stored. */
  private isTerminal(header: Header): boolean {
    return isMergedAfter(this.chain.config, header, this.chain) === true
  }
}
