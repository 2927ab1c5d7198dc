import { nextTimestamp } from '../../builder/timestamp.ts'
import { Setbacks } from '../../chain/setbacks.ts'
import { isMergedAfter } from '../../consensus/beacon/engine.ts'
import { cliqueSealHash, withCliqueSeal } from '../../consensus/clique/header.ts'
import { prepareCliqueFields } from '../../consensus/clique/prepare.ts'
import { type CliqueSnapshot, type CliqueSnapshots, isInTurn, maySign } from '../../consensus/clique/snapshot.ts'
import { isOpenProposal, isSigner, majorityOf, type Proposal } from '../../consensus/clique/voting.ts'
import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { type Block, createBlock, decodeBlock } from '../../primitives/block.ts'
import type { Address, Key } from '../../primitives/bytes.ts'
import type { CliqueConfig } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import { Bell } from '../../runtime/bell.ts'
import { onClockJump, sleep, sleepUntil, type Timer } from '../../runtime/clock.ts'
import { pick } from '../../runtime/random.ts'
import { Retrier } from '../../runtime/retry.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { Accounts } from '../accounts/service.ts'
import { BlockPublisher } from '../block-gossip/service.ts'
import { Miner } from '../miner/service.ts'
import { TxPool } from '../txpool/service.ts'
import { SealRecord } from './seal-record.ts'

/** EIP-225: an out-of-turn signer waits a random time of up to this much for each signer that it may race with. */
const WIGGLE_MS = 500
/** Added to that, for the in-turn block to arrive first. Unmeasured. */
const OUT_OF_TURN_GRACE_MS = 250
/** Building starts this long before a block is due, plus twice what the last one took. */
const BUILD_MARGIN_MS = 50
/** A sync that moves no block for this long stops holding up sealing, or any peer could halt a signer with a boast. */
const SYNC_PATIENCE_MS = 15 * SECOND_MS
const SYNC_POLL_MS = 250

export interface SealerOptions {
  readonly config: CliqueConfig
  readonly snapshots: CliqueSnapshots
  readonly proposals: ReadonlyMap<Key, Proposal>
}

/** Makes one attempt to seal on each head, and gives it up when the head moves. */
export class Sealer {
  readonly setbacks: Setbacks
  private readonly retrier: Retrier
  private readonly context: PluginContext
  private readonly options: SealerOptions
  private readonly record: SealRecord
  private readonly newTransactions = new Bell()
  /** Set while it is running. */
  private clockWatch: Timer | undefined
  private attempt: AbortController | undefined
  private lastAttempt: Promise<void> = Promise.resolve()
  private lastBuildMs = 0
  private warnedOfNoSeat = false

  constructor(context: PluginContext, options: SealerOptions) {
    this.context = context
    this.options = options
    this.record = new SealRecord(context.store, context.chain)
    this.setbacks = new Setbacks(context.chain, context.clock)
    this.retrier = new Retrier(context, 'Could not seal a block', (error) =>
      this.setbacks.failed(error, 'sealing_failed'),
    )
    context.node.writer.updates.subscribe(() => this.restart())
    context.node.services.get(Miner).etherbaseChanges.subscribe(() => this.restart())
    context.node.services.get(TxPool).announceable.subscribe(() => this.newTransactions.ring())
    context.signal.addEventListener('abort', () => this.stop())
  }

  get isRunning(): boolean {
    return this.clockWatch !== undefined
  }

  /** Throws `NO_SIGNER` unless the etherbase is unlocked. */
  start(): void {
    this.context.log.info('Sealing', { signer: this.signer() })
    // An attempt has chosen its timestamp and its moment by the clock as it was.
    this.clockWatch ??= onClockJump(this.context.clock, () => this.restart())
    this.restart()
  }

  stop(): void {
    this.clockWatch?.cancel()
    this.clockWatch = undefined
    this.restart()
  }

  private signer(): Address {
    const { services } = this.context.node
    const signer = services.get(Miner).etherbase()
    if (signer && services.get(Accounts).isUnlocked(signer)) return signer
    throw new KeelsonError('NO_SIGNER', "sealing needs the signer's key: name its account in --unlock")
  }

  private restart(): void {
    this.attempt?.abort()
    if (!this.isRunning) return
    this.attempt = new AbortController()
    const { signal } = this.attempt
    // One at a time, so that heads which pass quickly cannot pile up builds.
    this.lastAttempt = this.lastAttempt.then(() => this.persist(signal))
    this.context.tasks.spawn('seal', () => this.lastAttempt)
  }

  private async persist(signal: AbortSignal): Promise<void> {
    try {
      await this.retrier.run(signal, () => this.sealOn(this.context.chain.head(), signal))
    } catch (error) {
      if (!signal.aborted) throw error
    }
  }

  private async sealOn(parent: Header, signal: AbortSignal): Promise<void> {
    const { chain, node } = this.context
    if (isMergedAfter(chain.config, parent, chain)) return
    await this.waitForSync(parent, signal)
    const signer = this.signer()
    const snapshot = this.options.snapshots.at(parent, chain)
    this.warnIfNoSeat(snapshot, signer)
    if (!maySign(snapshot, signer)) return

    const earlier = this.record.sealedOn(parent, signer)
    if (earlier) return this.release(decodeBlock(earlier), parent, signer)
    const unsealed = await this.buildWhenDue(parent, snapshot, signer, signal)
    if (chain.stateDownload()) return this.sealOn(parent, signal)
    const seal = node.services.get(Accounts).signHash(signer, cliqueSealHash(unsealed.header))
    const block = createBlock(withCliqueSeal(unsealed.header, seal), unsealed)
    this.record.save(parent, signer, block)
    await this.release(block, parent, signer)
  }

  private warnIfNoSeat(snapshot: CliqueSnapshot, signer: Address): void {
    const hasNoSeat = !isSigner(snapshot, signer)
    if (hasNoSeat && !this.warnedOfNoSeat) this.context.log.warn('Not sealing until voted in as a signer', { signer })
    this.warnedOfNoSeat = hasNoSeat
  }

  private async waitForSync(head: Header, signal: AbortSignal): Promise<void> {
    const { chain, clock, node } = this.context
    const isBehind = (): boolean => (node.sync.progress()?.highestBlock ?? 0) > head.number
    for (let waitedMs = 0; ; waitedMs += SYNC_POLL_MS) {
      // While the state is downloaded the head stays at the genesis, however far the verified chain has come.
      if (!chain.stateDownload() && (waitedMs >= SYNC_PATIENCE_MS || !isBehind())) return
      await sleep(clock, SYNC_POLL_MS, signal)
    }
  }

  /** Builds as late as it can, to take the newest transactions, and returns when the block is due. */
  private async buildWhenDue(parent: Header, snapshot: CliqueSnapshot, signer: Address, signal: AbortSignal) {
    const { clock, random } = this.context
    const { period, skipsEmptyBlocks } = this.options.config
    for (; ; await this.newTransactions.wait(signal)) {
      const timestamp = nextTimestamp(parent, clock, period)
      const wiggleMs = OUT_OF_TURN_GRACE_MS + Math.floor(random.float() * majorityOf(snapshot) * WIGGLE_MS)
      const dueMs = Math.max(Number(timestamp) * SECOND_MS, clock.now()) + (isInTurn(snapshot, signer) ? 0 : wiggleMs)
      await sleepUntil(clock, dueMs - BUILD_MARGIN_MS - 2 * this.lastBuildMs, signal)
      const block = await this.build(parent, snapshot, signer, timestamp)
      if (block.transactions.length === 0 && (period === 0 || skipsEmptyBlocks)) continue
      await sleepUntil(clock, dueMs, signal)
      return block
    }
  }

  private async build(parent: Header, snapshot: CliqueSnapshot, signer: Address, timestamp: bigint): Promise<Block> {
    const { clock, random, node } = this.context
    const miner = node.services.get(Miner)
    const open = [...this.options.proposals.values()].filter((proposal) => isOpenProposal(snapshot, proposal))
    const fields = prepareCliqueFields(snapshot, parent, signer, {
      vote: pick(random, open),
      vanity: miner.extraData(),
    })
    const startMs = clock.monotonic()
    const { block } = await miner.build(parent, {
      ...fields,
      timestamp,
      beneficiary: signer,
      gasTarget: miner.gasTarget(),
    })
    this.lastBuildMs = clock.monotonic() - startMs
    return block
  }

  /** Peers hear of a block only once it is safe on our own disk. */
  private async release({ raw, header, transactions }: Block, parent: Header, signer: Address): Promise<void> {
    const { node, log } = this.context
    const { refusal } = await node.writer.importBlocks([raw])
    if (refusal?.kind === 'invalid') this.record.forget(parent, signer)
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
    node.services.find(BlockPublisher)?.publish(raw)
    const { number, hash, gasUsed, difficulty } = header
    log.info('Sealed a block', { number, hash, transactions: transactions.length, gasUsed, difficulty })
  }
}
